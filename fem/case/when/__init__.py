"""A case that names its quantities and says `when` it fails, as a model.

`_conditions` makes a margin of comparisons. The quantities come from a mesh (`_on_mesh`), from a
program (`_program`), or from formulas alone; `_model` has the models, and `_case` reads the tables.
"""
