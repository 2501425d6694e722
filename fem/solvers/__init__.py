"""One level's solves: equations, an inverse, a stepper and gauges, for blocks of samples.

`_choice` puts them together. A `Level` draws the sources, and its guard sends any sample whose
digits are in doubt to the careful inverse.
"""
