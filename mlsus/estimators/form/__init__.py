"""FORM: G as a surface, the search for design points on it, its curvature, and probes."""
