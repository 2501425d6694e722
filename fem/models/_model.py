"""A PDE on a hierarchy of meshes, with all that it tells the estimators beside G."""

import warnings
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mlsus import AccuracyWarning

from ..equations._problem import LinearProblem
from ..fields._expanded_field import RELEASED_SHARE
from ..fields.whole._whole_field import WholeField
from ..mesh._hierarchy import MeshHierarchy
from ..quantities._stress import has_stress
from ._caveats import field_caveats
from ._corners import quadratic
from ._cut import cut_caveats
from ._failure import near_failure
from ._fitting import BoundaryData, outline_caveats
from ._limits import FreeLimit, is_judged, is_scaled
from ._named_inputs import named_inputs
from ._resolution import Resolution, resolution
from ._shape import Margins, shape_caveats
from ._shown import Shown
from .adaptive._adapting import adapted, planned_sizes

_SHIFTED = (
    "This median holds only if the whole limit is shifted, which a log-normal or the like is not "
    "when given a new median. mlsus.limit_for finds the median to give it."
)


class MeshModel(Shown):
    """Failure is a quantity above or below a threshold, on a mesh that each level refines.

    A subclass calls `_adapt` last, once its problem is stated.
    """

    def _adapt(self, data: BoundaryData) -> None:
        """With the problem stated on the first levels, make the ones that depend on it."""
        problem, mesh = self._problem, self._meshes.coarsest
        if self.refinement != "adaptive":
            return
        if not isinstance(problem, LinearProblem) or not self._can_adapt:
            raise ValueError(
                "refinement='adaptive' needs the forms of a linear model, with elements of degree "
                "1 or 2 on triangles or tetrahedra; use 'uniform', or give a list of meshes"
            )
        levels = len(planned_sizes(problem.element, mesh, self._stated_levels))
        guides = near_failure(copy(self), is_judged(self._limits))
        self._meshes = adapted(problem, mesh, levels, guides)
        self._problem = replace(problem, coefficients=problem.coefficients.on(self._meshes))
        self.levels, self._built = levels, {}
        self._mesh_caveats += outline_caveats(self.mesh(levels - 1), data)

    def __repr__(self) -> str:
        unknowns = [self.unknowns(level) for level in range(self.levels)]
        shares = self.retained_variance.items()
        fields = (f"; {k} retains {v:.1%} of its variance" for k, v in shares if v < 1)
        sizes = f"{self.dim} inputs, unknowns by level {unknowns}"
        return f"<{type(self).__name__}: {sizes}{''.join(fields)}>"

    @property
    def caveats(self) -> tuple[str, ...]:
        """Errors that the levels do not show, of which every result warns."""
        if self.criteria:
            return tuple(dict.fromkeys(c for own in self.criteria.values() for c in own.caveats))
        lone = "With one level the error bar leaves out the mesh's error; raise `levels`."
        stated = field_caveats(self._problem.coefficients.fields.values())
        measured = self._cut_caveats + self._shape_caveats + self._resolution.caveats
        return (lone,) * (self.levels == 1) + self._mesh_caveats + stated + measured

    def limit_at(self, margin: ArrayLike) -> Any:
        """The limit at which a G of `margin` would just be a failure.

        Args:
            margin: A number or an array, such as ``result.quantile(1e-3)``.

        Returns:
            Values for `above` or `below`. For a random limit they are its median, were all of its
            distribution shifted; `mlsus.limit_for` keeps a log-normal limit log-normal.

        Example:
            >>> round(float(fem.darcy_benchmark().limit_at(0.02)), 6)
            0.9
        """
        limit = self._limit(self.to_physical(np.zeros((1, self.dim)))[0])
        if np.any(margin) and self._limit_is_scaled:
            warnings.warn(_SHIFTED, AccuracyWarning, stacklevel=2)
        return limit - np.asarray(margin) if self._above else limit + np.asarray(margin)

    def free_limit(self) -> Any:
        """What `mlsus.limit_for` runs: with a random limit, G is then in units of its median.

        A limit that reaches from 0 to infinity, as a log-normal does, is scaled with its median.
        Any other is shifted.

        Returns:
            A model that fails where this one does.

        Example:
            >>> model = fem.darcy_benchmark()
            >>> model.free_limit() is model
            True
        """
        if self.criteria or not isinstance(self._threshold, str):
            return self
        columns, law = self.named_inputs[self._threshold]
        return FreeLimit(self, self._above, law, columns, 0, self._limit_is_scaled)

    @property
    def _limit_is_scaled(self) -> bool:
        if not isinstance(self._threshold, str):
            return False
        stated = self._problem.coefficients.stated(self._threshold)
        return stated is not None and is_scaled(stated)

    @property
    def resolving_level(self) -> int:
        """The first level to see a thin feature that the coarsest three all miss, or else 0."""
        return self._resolution.level

    @cached_property
    def _resolution(self) -> Resolution:
        return resolution(self._problem, self._meshes)

    @cached_property
    def _cut_caveats(self) -> tuple[str, ...]:
        solver = self._level if self._has_adjoint else None
        return cut_caveats(self._problem.coefficients, self._meshes, solver)

    @cached_property
    def _shape_caveats(self) -> tuple[str, ...]:
        def of_stress(meshes: MeshHierarchy) -> tuple[int, Margins]:
            model, problem = copy(self), cast(LinearProblem, self._problem)
            problem = replace(problem, coefficients=problem.coefficients.on(meshes))
            model._problem, model._meshes = quadratic(problem, meshes)
            model.levels = len(meshes.sizes)
            return model.dim, model._on_meshes

        trial = of_stress if has_stress(self._problem.quantity) else None
        return shape_caveats(self._meshes, self.dim, self._on_meshes, trial)

    def _on_meshes(self, meshes: MeshHierarchy, level: int, z: np.ndarray) -> np.ndarray:
        model = self if meshes is self._meshes else copy(self)
        model._meshes = meshes
        return model.evaluate(z, level)

    def predecessor(self) -> tuple["MeshModel | None", str] | None:
        """What the same call built before it was corrected, by which to know a checkpoint.

        Returns:
            That model and a sentence on the change, or None if nothing changed. The model is None
            if its mesh file was read differently.

        Example:
            >>> fem.darcy_benchmark().predecessor() is None
            True
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            coefficients = self._problem.coefficients.as_released()
        earlier, changes = copy(self), []
        if coefficients is not None:
            earlier._problem = replace(self._problem, coefficients=coefficients)
            changes.append(
                "Random fields are now whole, where they used to be cut off by default; "
                f"variance={RELEASED_SHARE} on each field restores the earlier model."
            )
        fields = earlier._problem.coefficients.expanded.values()
        if self._earlier and not any(isinstance(field, WholeField) for field in fields):
            earlier._meshes = self._earlier.meshes
            changes += self._earlier.changes
        if self._misread:
            return None, " ".join([*self._misread, *changes])
        return (earlier, " ".join(changes)) if changes else None

    @property
    def inputs(self) -> dict[str, slice]:
        """The columns of `z` that each random coefficient takes."""
        return {k: s for k, s in self._problem.coefficients.inputs().items() if s.stop > s.start}

    @property
    def named_inputs(self) -> dict[str, tuple[slice, Any]]:
        """For reports and sensitivities: the columns and the law of each random number or field."""
        if vars(self).get("_named", (None,))[0] is not self._problem.coefficients:
            coefficients = self._problem.coefficients
            self._named = coefficients, named_inputs(coefficients, self._meshes)
        return self._named[1]

    @property
    def detail_inputs(self) -> list[int]:
        """The columns of `z` that only add detail to a field. FORM spends few calls on them."""
        return self._problem.coefficients.detail_inputs()

    @property
    def retained_variance(self) -> dict[str, float]:
        """The share of each random field's variance that it keeps: 1, unless it is cut off."""
        return {name: field.retained for name, field in self._problem.coefficients.expanded.items()}
