"""Multilevel line sampling: ``P = E[Phi(-b)]``, where a random line starts to fail at distance b.

`_line_sampling` has the steps in order. `_aiming` turns a pilot's failures into a `_fan` of
directions, and `_warm_up` tunes it. A `_bundle` holds lines, whose `_roots` it finds level by
level; the `_ladder` multiplies the levels' factors, and `_mesh_error` judges what they leave.
"""
