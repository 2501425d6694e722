"""P as a function of one number: a limit, or a load.

A few points get a whole run of `estimate`, with all its checks. Between them one set of lines,
solved on a cheap level for every point, gives the curve its shape. `_family` lets the models share
one ledger, `_shapes` traces the lines, and `_anchoring` pins the shape to the runs.
"""
