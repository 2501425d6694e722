"""Vector lanes for numba: compiled loops that treat several samples in each instruction."""
