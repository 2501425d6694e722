"""The [inputs] of a case: named numbers, their distributions, and their places in a model."""
