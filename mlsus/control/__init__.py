"""Reaching a tolerance: how fine to solve, how many samples to draw, and when to stop.

`_driver` has the steps in order; every other file is one of them.
"""
