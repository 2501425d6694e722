"""Readings of a field at known places: from arrays or a CSV file, checked, and put on a mesh."""
