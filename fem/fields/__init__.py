"""Coefficients by cell: random fields, random scalars and known values.

`_field` says what a model asks of one, and `_coefficients` shares out the inputs.
"""
