"""From the sources to a level's solution, and back again for its derivatives.

`Steady` and `Transient` step with equations that are linear, or that Newton's method solves.
`Eigen` has two matrices of its own.
"""
