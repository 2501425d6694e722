"""Monotone bounds. All parts work on the unit cube, where G grows with each input."""
