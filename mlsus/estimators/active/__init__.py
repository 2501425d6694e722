"""Active learning: a Gaussian process guides the calls, and true calls correct it.

`_campaign` is the algorithm. `_surrogate` predicts G, `_guide` samples where it predicts failure,
`_searching` and `_following` look for what it lacks, `_meshes` chooses the level, and
`_correction` makes the estimate and its error bar.
"""
