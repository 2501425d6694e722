"""Every way of failing: ``P = P(F and K) + P(F outside K)``, and the criteria of a system.

K is a finisher's `_cover`. `_search` passes through the sets of `_stretching` outside it, and each
pass gives a `_remainder`. `_guide` chooses the level by `_rays`, and `_weighing` samples a
remainder that matters. `_systems` splits a system into parts, and `_sum` adds parts' results.
"""
