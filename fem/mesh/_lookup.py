"""Finding edges, facets and cells by their vertices."""

import numpy as np


def vertex_keys(entities: np.ndarray) -> np.ndarray:
    """One sortable key for each column of vertex numbers, whatever their order in it."""
    rows = np.ascontiguousarray(np.sort(entities, axis=0).T, dtype=">u4")
    return rows.view(f"S{4 * len(entities)}").ravel()


def locate(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The column of `among` with the same vertices as each column of `wanted`, or -1."""
    keys, sought = vertex_keys(among), vertex_keys(wanted)
    order = np.argsort(keys, kind="stable")
    nearest = order[np.searchsorted(keys, sought, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[nearest] == sought, nearest, -1)
