"""Standard test problems of structural reliability, with 2 to 100 inputs.

python examples/benchmarks/standard_problems.py [--only NAME]

`STANDARD` maps each name to the maker of a `Problem`. Run as a script, this computes every
reference again, by a formula, quadrature or direct sampling, with none of the library's estimators.
Each G takes standard normals and maps them itself, which is faster than scipy's `ppf`.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.special import gammainc, log_ndtr, ndtr, ndtri

from mlsus.problems import Problem

ROOT_2 = np.sqrt(2)


def normal(z, mean, std):
    return np.asarray(mean) + np.asarray(std) * z


def lognormal(z, mean, std):
    variance = np.log1p((np.asarray(std) / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * z - variance / 2)


def gumbel(z, mean, std):
    return mean - std * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-log_ndtr(z)))


# Curved surfaces


def plane(z):
    return 5 - z.sum(axis=1) / np.sqrt(10)


def convex_parabola(z):
    x, y = z.T
    return 2.5 - (x + y) / ROOT_2 + 0.1 * (x - y) ** 2


def quartic(z):
    x, y = normal(z, 10, 3).T
    return 2.5 - 0.2357 * (x - y) + 0.00463 * np.square((x + y - 20) ** 2)


def narrow_quartic(z):
    x, y = z.T
    return 2 - y + 256 * np.square(x * x)


def paraboloid_100(z):
    return 0.1 * np.einsum("ni,ni->n", z[:, 1:], z[:, 1:]) - 4.5 - z[:, 0]


def oscillator(z):
    """An undamped spring and mass under a rectangular pulse, against three times its yield."""
    means, stds = [1, 1, 0.1, 0.5, 0.6, 1], [0.05, 0.1, 0.01, 0.05, 0.1, 0.2]
    mass, first, second, yield_at, force, duration = normal(z, means, stds).T
    stiffness = first + second
    swing = np.sin(np.sqrt(np.abs(stiffness / mass)) * duration / 2)
    return 3 * yield_at - np.abs(2 * force / stiffness * swing)


# Rough surfaces


def sine_wave(z):
    x, y = normal(z, [1.5, 2.5], 1).T
    return np.sin(2.5 * x) + 2 - (x * x + 4) * (y - 1) / 20


def rastrigin(z):
    return 10 - (z * z - 5 * np.cos(2 * np.pi * z)).sum(axis=1)


def noisy_frame(z):
    """The frame's mechanism under wider loads, with a ripple such as a solver's tolerance gives."""
    x = lognormal(z, [120, 120, 120, 120, 50, 40], [12, 12, 12, 12, 15, 12])
    return _mechanism(x) + 0.001 * np.sin(100 * x).sum(axis=1)


def rippled_plane(z):
    x, y = z.T
    return 4 - (x + y) / ROOT_2 + 0.15 * (np.sin(40 * x) + np.sin(57 * y))


# Several design points


def concave_parabola(z):
    x, y = z.T
    return 5 - y - 0.5 * (x - 0.1) ** 2


def saddle(z):
    return 3 - z[:, 0] * z[:, 1]


def four_hyperbolas(z):
    return 12.5 - np.abs(z[:, 0] * z[:, 1])


def product(z):
    x, y = normal(z, [78064, 0.0104], [11710, 0.00156]).T
    return x * y - 146.14


# Systems


def four_branches(z):
    along, across = (z[:, 0] + z[:, 1]) / ROOT_2, z[:, 0] - z[:, 1]
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 7 / ROOT_2 - np.abs(across))


def two_planes(z):
    return np.minimum(3 * np.sqrt(3) - z.sum(axis=1), 3 - z[:, 2])


def bump_or_saddle(z):
    x, y = z.T
    return np.minimum(2 - y + np.exp(-0.1 * x * x) + np.square(0.04 * x * x), 4.5 - x * y)


def parabola_or_plane(z):
    x, y = z.T
    return np.minimum(8 - x * x - y, 6 - x / 5 - y)


def kinked_pair(z):
    """The likelier criterion falls slowly at first, so G leads toward the other."""
    x, y = z.T
    return np.minimum(
        np.where(x <= 3.5, 0.85 - 0.1 * x, 4 - x), np.where(y <= 2, 2.3 - y, 0.5 - 0.1 * y)
    )


def parabola_and_plane(z):
    x, y = z.T
    return np.maximum(x * x - 8 * y + 16, 32 - 16 * x + y)


FOUR_LIMITS = np.array([2.677, 2.5, 2.323, 2.25])


def four_planes(z):
    return (FOUR_LIMITS - z[:, :-1] - z[:, 1:]).max(axis=1)


# Skewed inputs


def resistance_and_load(z):
    return lognormal(z[:, 0], 300, 30) - gumbel(z[:, 1], 100, 20)


def frame(z):
    """A plastic mechanism of a portal frame: four hinges and two loads."""
    return _mechanism(lognormal(z, [120, 120, 120, 120, 50, 40], [12, 12, 12, 12, 10, 8]))


def _mechanism(x):
    return np.einsum("ni,i->n", x, np.array([1.0, 2, 2, 1, -5, -5]))


def shaft(z):
    """A shaft in bending and torsion, with a uniform strength and a Gumbel force."""
    strength, force = 70 + 10 * ndtr(z[:, 0]), gumbel(z[:, 2], 1500, 350)
    diameter, span, torque = normal(z[:, [1, 3, 4]], [39, 400, 250_000], [0.1, 0.1, 35_000]).T
    return strength - 32 / (np.pi * diameter**3) * np.hypot(force * span / 4, torque)


def damped_pair(z):
    """The spring of a light oscillator that rides on a heavy one; failure is a narrow ridge."""
    means = np.array([1.5, 0.01, 1, 0.01, 0.05, 0.02, 21.5, 100])
    x = lognormal(z, means, means * [0.1, 0.1, 0.2, 0.2, 0.4, 0.5, 0.1, 0.1])
    mass_p, mass_s, spring_p, spring_s, zeta_p, zeta_s, capacity, intensity = x.T
    omega_p, omega_s = np.sqrt(spring_p / mass_p), np.sqrt(spring_s / mass_s)
    omega, zeta = (omega_p + omega_s) / 2, (zeta_p + zeta_s) / 2
    detuning = (omega_p - omega_s) / omega
    coupling = zeta_p * zeta_s * (4 * zeta**2 + detuning**2) + mass_s / mass_p * zeta**2
    damping = (zeta_p * omega_p**3 + zeta_s * omega_s**3) * omega_p / omega**4
    mean_square = np.pi * intensity * damping / (16 * omega_s**3 * coupling)
    return capacity - 3 * spring_s * np.sqrt(mean_square)


def exponential_sum(z):
    return -log_ndtr(-z).sum(axis=1) - 8.951


def lognormal_sum(z):
    return 50 + 0.6 * np.sqrt(50) - lognormal(z, 1, 0.2).sum(axis=1)


# Each way to a reference takes G and the number of inputs, and gives P and its relative error.


def on_a_grid(g, dim):
    """The midpoint rule in the plane, on two grids at odd angles, so that no edge follows one."""
    nodes = np.linspace(-7.5, 7.5, 2500)
    weights = stats.norm.pdf(nodes) * (nodes[1] - nodes[0])
    sums = []
    for angle in (0.37, 1.03):
        along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        line = nodes[:, None] * along
        sums.append(weights @ [weights[g(line + node * across) <= 0].sum() for node in nodes])
    return np.mean(sums), abs(np.log(sums[0] / sums[1]))


def along_input(g, dim, index, sign):
    """Bisect for the value of one input beyond which G fails, and average the tail's probability
    over the others. They are scrambled Sobol points of a wider normal law, weighted back; the
    first two of ten passes only move its centre to where the average comes from."""
    width, centre, means = 1.3, np.zeros(dim - 1), []
    for seed in range(10):
        noise = ndtri(stats.qmc.Sobol(dim - 1, seed=seed).random_base2(16) + 2.0**-31)
        others = centre + width * noise
        weights = width ** (dim - 1) * np.exp((noise**2 - others**2).sum(axis=1) / 2)
        z, root = np.insert(others, index, 0, axis=1), np.zeros(len(others))
        for step in 4.5 / 2 ** np.arange(16):
            z[:, index] = sign * root
            root += np.where(g(z) <= 0, -step, step)
        if seed < 2:
            centre = np.average(others, axis=0, weights=weights * ndtr(-root))
        else:
            means.append(np.mean(weights * ndtr(-root)))
    return np.mean(means), stats.sem(means) / np.mean(means)


def by_counting(g, dim):
    rng = np.random.default_rng(0)
    shares = [np.mean(g(rng.standard_normal((100_000, dim))) <= 0) for _ in range(100)]
    return np.mean(shares), stats.sem(shares) / np.mean(shares)


def of_plane(g, dim):
    return ndtr(-5), 0.0


def of_paraboloid(g, dim):
    squares = stats.chi2(dim - 1)
    value, error = integrate.quad(lambda s: squares.pdf(s) * ndtr(4.5 - 0.1 * s), 0, 200)
    return value, error / value


def of_two_planes(g, dim):
    """Given the third input, the sum of the other two is normal."""
    below, error = integrate.quad(
        lambda x: stats.norm.pdf(x) * ndtr((x - 3 * np.sqrt(3)) / ROOT_2), -9, 3
    )
    return ndtr(-3) + below, error / below


def of_four_planes(g, dim):
    """Each plane ties one input to the next, so they integrate out one at a time."""
    nodes = np.linspace(-9, 9, 18_001)
    tail = ndtr(-nodes)
    for limit in FOUR_LIMITS:
        density = stats.norm.pdf(nodes) * np.interp(limit - nodes, nodes, tail)
        tail = -integrate.cumulative_trapezoid(density[::-1], nodes[::-1], initial=0)[::-1]
    return tail[0], 0.0


def of_exponential_sum(g, dim):
    return gammainc(dim, 8.951), 0.0


def of_lognormal_sum(g, dim):
    """The density of the sum, by convolution on a fine grid."""
    nodes, variance = np.arange(2**17) * 1e-3, np.log(1.04)
    masses = stats.lognorm.pdf(nodes, np.sqrt(variance), scale=np.exp(-variance / 2)) * 1e-3
    below = np.cumsum(np.fft.irfft(np.fft.rfft(masses) ** dim))
    return 1 - np.interp(dim + 0.6 * np.sqrt(dim), nodes + 5e-4, below), 0.0


class Entry(NamedTuple):
    g: Callable
    dim: int
    reference: float  # as `compute` gave it
    compute: Callable = on_a_grid


ENTRIES = {
    "plane": Entry(plane, 10, 2.866e-7, of_plane),
    "convex parabola": Entry(convex_parabola, 2, 4.207e-3),
    "quartic": Entry(quartic, 2, 2.860e-3),
    "narrow quartic": Entry(narrow_quartic, 2, 3.225e-3),
    "paraboloid, 100 inputs": Entry(paraboloid_100, 100, 3.769e-4, of_paraboloid),
    "oscillator": Entry(oscillator, 6, 9.131e-6, partial(along_input, index=4, sign=1)),
    "sine wave": Entry(sine_wave, 2, 3.132e-2),
    "Rastrigin": Entry(rastrigin, 2, 7.299e-2),
    "noisy frame": Entry(noisy_frame, 6, 1.220e-2, by_counting),
    "rippled plane": Entry(rippled_plane, 2, 3.805e-5),
    "concave parabola": Entry(concave_parabola, 2, 3.016e-3),
    "saddle": Entry(saddle, 2, 9.820e-3),
    "four hyperbolas": Entry(four_hyperbolas, 2, 8.032e-7),
    "product": Entry(product, 2, 1.453e-7),
    "four branches": Entry(four_branches, 2, 2.223e-3),
    "two planes in series": Entry(two_planes, 3, 2.576e-3, of_two_planes),
    "bump or saddle": Entry(bump_or_saddle, 2, 3.478e-3),
    "parabola or plane": Entry(parabola_or_plane, 2, 5.471e-3),
    "kinked pair": Entry(kinked_pair, 2, 3.196e-5),
    "parabola and plane": Entry(parabola_and_plane, 2, 4.150e-5),
    "four planes in parallel": Entry(four_planes, 5, 2.127e-4, of_four_planes),
    "resistance and load": Entry(resistance_and_load, 2, 7.224e-6),
    "frame": Entry(frame, 6, 7.898e-4, partial(along_input, index=4, sign=1)),
    "shaft": Entry(shaft, 5, 7.729e-4, partial(along_input, index=2, sign=1)),
    "damped pair": Entry(damped_pair, 8, 4.408e-5, partial(along_input, index=6, sign=-1)),
    "sum of 20 exponentials": Entry(exponential_sum, 20, 9.906e-4, of_exponential_sum),
    "sum of 50 log-normals": Entry(lognormal_sum, 50, 1.909e-3, of_lognormal_sum),
}


def _on_one_level(g, z, level):
    return g(z)


STANDARD = {
    name: partial(Problem, partial(_on_one_level, entry.g), entry.dim, entry.reference)
    for name, entry in ENTRIES.items()
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="the problems whose name holds this")
    only = parser.parse_args().only
    print("| problem | inputs | stored | computed | its error |\n|---|---|---|---|---|")
    for name, (g, dim, stored, compute) in ENTRIES.items():
        if only in name:
            value, error = compute(g, dim)
            print(f"| {name} | {dim} | {stored:.4e} | {value:.4e} | {error:.2%} |", flush=True)


if __name__ == "__main__":
    main()
