"""Every way of failing: those that G does not lead to, and the criteria of a system.

`_ways` has the steps. `_wide` finds a region, `_locating` its centre and `_weighing` its
probability. `_systems` splits a system into parts, and `_sum` adds the parts' results.
"""
