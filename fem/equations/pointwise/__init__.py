"""Forms as functions of the values at a quadrature point, for whole batches of samples.

A form is called once, with symbols in place of arrays. What it did is then differentiated, and
repeated on the numbers of many samples at a time.
"""
