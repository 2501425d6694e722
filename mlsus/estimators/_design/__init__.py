"""The parts of FORM: G as a surface, the search on it, its curvature, and probes."""
