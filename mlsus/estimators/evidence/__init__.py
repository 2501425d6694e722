"""The probability of failure given what was seen: E[1_F L] / E[L], for the likelihood L.

A survival makes L zero or one, and a reading a normal density (`_stated`, `_term`). Each of the two
terms is found by importance sampling (`_integral`), from a mixture (`_proposal`) that starts at its
most likely points (`_modes`), on the level that its error asks for (`_levels`).
"""
