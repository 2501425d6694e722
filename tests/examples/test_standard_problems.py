"""Each stored reference belongs to its G, by a plain count that shares no code with it."""

import numpy as np
import pytest
from standard_problems import ENTRIES, STANDARD


@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if entry.dim <= 20])
def test_reference_agrees_with_sampling_a_wider_normal_law(name):
    problem = STANDARD[name]()
    width = {2: 2.0, 3: 2.0, 20: 1.0}.get(problem.dim, 1.6)
    noise = np.random.default_rng(0).standard_normal((30_000, problem.dim))
    weights = width**problem.dim * np.exp((1 - width**2) * (noise**2).sum(axis=1) / 2)
    terms = weights * (problem.evaluate(width * noise, 0) <= 0)
    assert abs(terms.mean() - problem.reference) < 4.5 * terms.std() / np.sqrt(len(terms))
