"""Elements of any kind, and their bases from level to level."""
