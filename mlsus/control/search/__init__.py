"""Every way of failing: those that G does not lead to, and the criteria of a system.

`_ways` puts `_search` beside an estimator. `_wide` finds a region, `_locating` its centre and
`_weighing` its probability. `_stretching` takes over where regions are too many.
`_systems` splits a system into parts, and `_sum` adds their results.
"""
