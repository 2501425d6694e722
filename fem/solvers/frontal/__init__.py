"""Sparse factorisations in a fixed order, with a matrix in each vector lane.

Once for a pattern: ordering, tree, symbolic phase. For each block of matrices: the multifrontal
sweep over dense fronts, which is Cholesky's, LDL^T or LU; and substitution.
"""
