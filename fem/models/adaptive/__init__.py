"""Levels that are refined where the error in the quantity is, and then frozen.

A few samples near the design point (`_samples`) are solved on each mesh with their adjoints. The
residuals of both give each cell's share of the error (`_indicators`), and the cells with the
largest are halved (`_adapting`).
"""
