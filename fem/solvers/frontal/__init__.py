"""A sparse LDL^T factorisation with a sample in each vector lane.

Once a level: assembly map, ordering, tree, symbolic phase. For each block of samples: the
multifrontal sweep over dense fronts.
"""
