"""Selective refinement: how large a level's error is, and which level decides a sample."""
