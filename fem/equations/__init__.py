"""Forms and boundary data, from their statement to the cell matrices of one mesh."""
