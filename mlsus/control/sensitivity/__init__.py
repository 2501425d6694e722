"""How P changes with the inputs' means and spreads, from the failure samples of a run.

`_slopes` puts the table together. `_scalars` has the law of one input, and `_fields` of many.
"""
