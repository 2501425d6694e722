"""A PDE on a hierarchy of meshes, as a model for the estimators of `mlsus`."""
