"""Ready-made PDEs, each a function that returns a `LinearModel`."""
