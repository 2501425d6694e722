"""Mesh files. Each reader gives `Parts`, which `_build` checks and turns into a mesh."""
