"""Levels below a fine mesh: `_coarsening` merges vertices, and `_improving` evens out the cells."""
