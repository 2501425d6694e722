"""Importance sampling, and the reading of its `around` argument."""
