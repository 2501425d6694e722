"""A mixture to sample from: each part is Student's t in a few directions, and normal in the rest.

The tails of t are heavier than those of any term, so the weights stay bounded in those directions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from ..._types import Floats
from ._modes import Mode

_FREEDOM = 6.0  # free choices from here on; they change the cost, and not the expectation
_WIDE_SHARE, _WIDER, _WIDEST = 0.25, 6.0, 1.5  # of each component's samples, and their variance
_NARROWEST = 0.6  # below a half, the weights would have no variance
_LEAST_SHARE = 0.15  # of the samples, spread evenly over the components
_FEW_INPUTS = 6  # up to which every direction is fitted
_NEGLIGIBLE = 12.0  # in the logarithm of a mode's mass, beside the largest
_MOST_COMPONENTS = 40


class Component(NamedTuple):
    basis: Floats  # orthonormal columns
    mean: Floats
    scale: Floats
    rest: float = 1.0  # the variance in all other directions, which a curved surface changes

    @classmethod
    def at(cls, mode: Mode) -> "Component":
        pulled = mode.normals * mode.pulls[:, None].clip(max=30) / 2
        rows = np.vstack([mode.misfit_slopes, mode.normals, mode.z])
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        basis = np.eye(len(mode.z)) if len(mode.z) <= _FEW_INPUTS else directions[sizes > 0.05].T
        narrowing = np.vstack([mode.misfit_slopes, pulled]) @ basis
        scale = np.linalg.inv(np.eye(basis.shape[1]) + narrowing.T @ narrowing)
        return cls(basis, mode.z @ basis - 0.5 * scale @ (pulled @ basis).sum(axis=0), scale)

    def roots(self) -> tuple[Floats, Floats]:
        """The axes, and the deviations along them: a row for itself, and one for its wide twin."""
        variances, axes = np.linalg.eigh(self.scale)
        variances = variances.clip(1e-24)
        wide = np.maximum(variances, np.minimum(_WIDER * variances, _WIDEST))
        return axes, np.sqrt([variances, wide])

    def place(self, z: Floats, rng: np.random.Generator) -> Floats:
        """Its samples, from standard normal ones."""
        (axes, deviations), count = self.roots(), len(z)
        steps = (z @ self.basis) * deviations[(rng.random(count) < _WIDE_SHARE).astype(int)]
        steps /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        z = np.sqrt(self.rest) * z
        return np.asarray(z + (self.mean + steps @ axes.T - z @ self.basis) @ self.basis.T)

    def log_ratio(self, z: Floats) -> Floats:
        """Of its density to the standard normal one."""
        (axes, deviations), y, size = self.roots(), z @ self.basis, len(self.mean)
        squares = ((((y - self.mean) @ axes) / deviations[:, None]) ** 2).sum(axis=2)
        each = -(_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM)
        each += (np.log([1 - _WIDE_SHARE, _WIDE_SHARE]) - np.log(deviations).sum(axis=1))[:, None]
        constant = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
        constant -= size / 2 * np.log(_FREEDOM / 2)
        within, whole = (y**2).sum(axis=1), np.einsum("ni,ni->n", z, z)
        others = (whole - within) * (1 - 1 / self.rest) - (z.shape[1] - size) * np.log(self.rest)
        return np.asarray(np.logaddexp(*each) + constant + (within + others) / 2)

    def fitted(self, z: Floats, weights: Floats) -> "Component":
        """Moved toward the weighted samples, as far as their number bears."""
        if not weights.sum() > 1e-100:
            return self
        weights, y = weights / weights.sum(), z @ self.basis
        count = 1 / (weights @ weights)
        mean = self.mean + count / (count + 1) * (weights @ y - self.mean)
        trust = count / (count + len(mean) + 3)
        scale = trust * (weights * (y - mean).T) @ (y - mean) + (1 - trust) * self.scale
        rest, others = self.rest, z.shape[1] - len(mean)
        if others and len(mean):  # the prior stays as it is, so that it bounds the weights
            squares = np.einsum("ni,ni->n", z, z) - (y**2).sum(axis=1)
            rest += count / (count + 3) * (weights @ squares / others - rest)
        return Component(self.basis, mean, scale, max(rest, _NARROWEST))


class Proposal(NamedTuple):
    components: Sequence[Component]
    masses: Floats

    @classmethod
    def at(cls, by_way: Sequence[Sequence[Mode]], dim: int, with_prior: bool) -> "Proposal":
        """Each way of failing keeps its likeliest mode, however little that matters."""
        least = min((own[0].depth for own in by_way if own), default=0)
        others = [m for own in by_way for m in own[1:] if m.depth < least + _NEGLIGIBLE]
        kept = [own[0] for own in by_way if own]
        kept += sorted(others, key=lambda mode: mode.depth)[:_MOST_COMPONENTS]
        components, depths = [Component.at(mode) for mode in kept], [m.depth for m in kept]
        if with_prior or not kept:
            components.append(Component(np.empty((dim, 0)), np.empty(0), np.empty((0, 0))))
            depths.append(least + _NEGLIGIBLE)
        return cls(components, softmax(-np.array(depths)))

    @property
    def shares(self) -> Floats:
        return (1 - _LEAST_SHARE) * self.masses + _LEAST_SHARE / len(self.masses)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((count, len(self.components[0].basis)))
        drawn = rng.choice(len(self.masses), count, p=self.shares)
        for index, own in enumerate(self.components):
            z[drawn == index] = own.place(z[drawn == index], rng)
        return z

    def log_weights(self, z: Floats) -> Floats:
        return np.asarray(-logsumexp(self._log_parts(z), axis=0))

    def fitted(self, z: Floats, weights: Floats) -> "Proposal":
        """One step of expectation and maximisation."""
        each = softmax(self._log_parts(z), axis=0) * weights / weights.sum()
        components = [own.fitted(z, row) for own, row in zip(self.components, each, strict=True)]
        return Proposal(components, 0.8 * each.sum(axis=1) + 0.2 * self.masses)

    def widened(self) -> "Proposal":
        return self._replace(components=[c._replace(scale=2 * c.scale) for c in self.components])

    def _log_parts(self, z: Floats) -> Floats:
        ratios = np.array([own.log_ratio(z) for own in self.components])
        return np.asarray(ratios + np.log(self.shares)[:, None])
