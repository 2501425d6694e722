"""The kinds of model that a user states a PDE with."""
