"""Conjugate gradients on a multigrid cycle, for LANES samples at a time on large 3-D meshes.

The grids and the transfers between them are made once (`_transfers`, `_grids`). Each sample then
costs only arithmetic on fixed patterns (`_kernels`), which `_solver` directs.
"""
