"""Multilevel line sampling: ``P = E[Phi(-b)]``, where a random line starts to fail at distance b.

`_finisher` has the steps in order. `_aiming` turns a pilot's failures into a `_partition`
by directions, and `_warm_up` tunes it. A `_batch` holds lines, whose roots it finds level by
level; the `_product` multiplies the levels' factors, and `_mesh_error` judges what they leave.
"""
