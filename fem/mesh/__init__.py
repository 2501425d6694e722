"""Geometry: named parts of a mesh, its refinement, and the hierarchy of levels."""
