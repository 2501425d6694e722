"""Abaqus and CalculiX input: nodes, elements, sets and surfaces, in parts and an assembly.

meshio's reader gives sets to the wrong elements when there are several blocks, keeps only the last
block of nodes, skips surfaces and instances, and lacks the plane-strain and heat elements.
"""
