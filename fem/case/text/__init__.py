"""Users' text that is read as numbers: formulas, and what a program prints. None of it is run."""
