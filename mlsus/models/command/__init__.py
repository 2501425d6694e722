"""A command-line program as a model.

`_template` writes the inputs into its files, `_call` runs it in a folder of its own, and `_warden`
ends it and its children.
"""
