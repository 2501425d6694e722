"""The parts of FORM: the limit state as a surface, the search on it, and its curvature."""
