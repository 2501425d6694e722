"""What a user passes in: the model protocol, and models made from functions or servers."""
