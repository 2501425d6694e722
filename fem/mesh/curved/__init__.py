"""Curved boundaries: cells whose edges are parabolas, and the surfaces that their sides lie on."""
