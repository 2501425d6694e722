"""A beam that fails by stress, in Pa, or by sag, in m: the probability, and each one's share."""

from scipy import stats

import mlsus

SPAN, INERTIA, MODULUS = 6.0, 8.4e-5, 5.6e-4  # m, m^4, m^3
inputs = [
    stats.gumbel_r(11e3, 1.1e3),  # load, N/m
    stats.lognorm(0.08, scale=2.1e8),  # yield stress, Pa
    stats.lognorm(0.1, scale=2.1e11),  # Young's modulus, Pa
]


def stress(x):
    return x[:, 1] - x[:, 0] * SPAN**2 / (8 * MODULUS)


def sag(x):
    return SPAN / 250 - 5 * x[:, 0] * SPAN**4 / (384 * x[:, 2] * INERTIA)


beam = mlsus.any_of(stress=mlsus.LimitState(stress, inputs), sag=mlsus.LimitState(sag, inputs))
result = mlsus.importance_sampling(beam, rel_tol=0.05, seed=1)
print(result)
