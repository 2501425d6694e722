import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr, ndtri

from mlsus import problems


def linear_travel():
    """Row k gives the travel after step k, by the exact propagator without the cubic spring."""
    rates = np.zeros((5, 5))  # of body, wheel, their speeds, and the road
    rates[0, 2] = rates[1, 3] = 1
    rates[2, 2:4], rates[3, 1:] = (-30, 30), (-50, 15, -15, 50)
    step, state, rows = expm(0.01 * rates), np.zeros((4, 100)), []
    for k in range(100):
        state = step[:4, :4] @ state
        state[:, k] += 0.05 * step[:4, 4]
        rows.append(state[0] - state[1])
    return np.array(rows)


@pytest.mark.parametrize("limit", [0.0198, 0.0224])
def test_quarter_car_reference_by_sampling_a_union_of_half_spaces(limit):
    problem, rng, count = problems.quarter_car(limit), np.random.default_rng(1), 30_000
    travel, wider = linear_travel(), 0.995 * limit  # so that the union holds every failure
    spread = np.linalg.norm(travel, axis=1)
    tails = ndtr(-wider / spread)
    step = rng.choice(100, count, p=tails / tails.sum())
    normal, z = travel[step] / spread[step, None], rng.standard_normal((count, 100))
    z -= (ndtri(rng.random(count) * tails[step]) + (z * normal).sum(axis=1))[:, None] * normal
    covering = (abs(z @ travel.T) >= wider).sum(axis=1)
    terms = 2 * tails.sum() / covering * (problem.evaluate(z) <= 0)
    assert abs(terms.mean() - problem.reference) < 4.5 * terms.std() / np.sqrt(count)
