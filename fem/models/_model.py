"""A PDE on a hierarchy of meshes, as a model for the estimators."""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from skfem import Element, Mesh

from mlsus import AccuracyWarning, Result
from mlsus.checks import flag, one_of

from ..equations._problem import LinearProblem, Problem
from ..fields._at_points import FieldAtPoints
from ..fields._coefficients import Coefficients
from ..fields._expanded_field import RELEASED_SHARE
from ..fields._moments import Places
from ..fields.whole._whole_field import WholeField
from ..mesh._bases import axis_tolerance
from ..mesh._hierarchy import DEFAULT_LEVELS, REFINEMENTS, MeshHierarchy, stated_meshes
from ..mesh._notes import AXISYMMETRIC, Correction, notes_on, warnings_on
from ..mesh._regions import cells_of, unknown_name
from ..mesh.cells._geometry import is_simplicial
from ..mesh.elements._kinds import is_plain, lagrange
from ..quantities._quantity import Quantity, Several
from ..quantities._solution import Solution, save_solutions
from ..quantities._stress import has_stress
from ..solvers._times import GRADIENT_SOLVES, field_time
from ._caveats import field_caveats
from ._corners import quadratic
from ._cut import cut_caveats
from ._failure import failure_inputs, near_failure, pictured_inputs
from ._fitting import BoundaryData, EarlierLevels, first_levels, fitted_levels, outline_caveats
from ._limits import FreeLimit, bound_limits, is_judged, is_scaled, stated_limits
from ._named_inputs import named_inputs
from ._resolution import Resolution, resolution
from ._shape import Margins, shape_caveats
from .adaptive._adapting import adapted, planned_sizes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Unknowns, unless a level is asked for. A free choice: a finer picture takes longer.
_MOST_PICTURED = 50_000
_MOST_DRAWN = 10_000  # cells, in a figure; a free choice, as finer ones would not show
_TURNED = (
    "The mesh file's axisymmetric elements now make the model axisymmetric; axisymmetric=False, "
    "or axisymmetric = false under [physics], restores the plane one."
)
_NOT_TURNED = (
    "The mesh file has axisymmetric elements, and the model is plane; unless its forms hold the "
    "radius, set axisymmetric=True."
)
_SHIFTED = (
    "This median holds only if the whole limit is shifted, which a log-normal or the like is not "
    "when given a new median. mlsus.limit_for finds the median to give it."
)
_GRADIENT_TIME = 2e7  # a free choice: a fraction of a second, in the units of `solvers._times`


class MeshModel(ABC):
    """Failure is a quantity above or below a threshold, on a mesh that each level refines.

    Levels are built when first needed and left out of a pickle. Threads may share a model.
    """

    _problem: Problem
    _above: bool
    _threshold: float | str  # a string names the coefficient that is a random limit
    _whole: "tuple[MeshModel, int] | None" = None  # of one criterion: its model, and its place
    _views: "dict[str, MeshModel] | None" = None
    _mesh_caveats: tuple[str, ...] = ()
    _misread: tuple[str, ...] = ()  # how the mesh's file is read otherwise than by 6726c5b
    _earlier: EarlierLevels | None = None
    _on_error = "raise"
    refinement = "uniform"
    discretised = True
    spares_inputs = True  # `evaluate` never writes into z, so a checkpoint needs no copy
    exact_gradient = True

    def __init__(
        self,
        mesh: Mesh | Sequence[Mesh],
        element: Element,
        levels: int | None,
        above: Any,
        below: Any,
        refinement: str = "uniform",
        axisymmetric: bool = False,
    ) -> None:
        """A subclass calls `_fit` and `_bind_limits`, states `_problem`, and calls `_adapt`."""
        meshes = stated_meshes(mesh, element)
        self.refinement = one_of("refinement", refinement, REFINEMENTS)
        if levels is None and len(meshes) == 1 and refinement == "uniform":
            levels = DEFAULT_LEVELS
        if levels is not None and not (_is_whole(levels) and levels >= 1):
            raise ValueError(f"levels must be a whole number of at least 1, not {levels!r}")
        self._stated_levels = None if levels is None else int(levels)
        self._limits = stated_limits(above, below)
        self._mesh_caveats = tuple(note for own in meshes for note in warnings_on(own))
        notes = dict.fromkeys(note for own in meshes for note in notes_on(own))
        self._misread = tuple(str(note) for note in notes if isinstance(note, Correction))
        if AXISYMMETRIC in notes:
            self._misread += (_TURNED,) * (axisymmetric is True)
            self._mesh_caveats += (_NOT_TURNED,) * (axisymmetric is not True)
        if not isinstance(element, Element) or element.refdom is not meshes[0].refdom:
            example = f"{type(lagrange(meshes[0], 1)).__name__}()"
            raise TypeError(f"element must suit the mesh, as {example} does, not {element!r:.80}")
        for own in meshes if flag("axisymmetric", axisymmetric) else ():
            axis_tolerance(own)
        self._meshes = first_levels(meshes, element, self._stated_levels, refinement)
        self.levels = len(self._meshes.sizes)
        self._built: dict[int, Any] = {}
        self._building = threading.RLock()  # a level may need the one below

    @abstractmethod
    def _build(self, level: int) -> Any: ...

    @abstractmethod
    def _solve_time(self, level: int) -> float: ...

    def _bind_limits(self, quantity: Quantity, coefficients: Coefficients) -> None:
        self._limits = bound_limits(self._limits, quantity, coefficients, self._meshes.coarsest)
        self._above, self._threshold = next(iter(self._limits.values()))

    def _fit(self, element: Element, data: BoundaryData) -> None:
        """Make the levels follow the boundary data, and know what the release made of them."""
        self._meshes, self._earlier, caveats = fitted_levels(
            self._meshes, element, self._stated_levels, self.refinement, data
        )
        self._mesh_caveats, self.levels = self._mesh_caveats + caveats, len(self._meshes.sizes)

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

    @property
    def _can_adapt(self) -> bool:
        problem = self._problem
        is_lone = isinstance(problem, LinearProblem) and problem.upstream is None
        return is_lone and is_plain(problem.element) and is_simplicial(self._meshes.coarsest)

    @property
    def on_error(self) -> str:
        """What a failed solve counts as: "raise", "failure" or "safe"."""
        return self._on_error

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}, "_building": None, "_views": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_meshes" not in state:  # a pickle of 6726c5b
            state["_meshes"] = MeshHierarchy(state.pop("_coarsest"), state.pop("_sizes"))
        vars(self).update(state, _building=threading.RLock())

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

    @property
    def advice(self) -> str:
        """What to do if the finest level leaves too much error."""
        if self.refinement == "coarsen":
            return "The finest level is your own mesh; refinement='adaptive' refines it."
        if self.refinement == "adaptive" or self._meshes.finer:
            return ""
        return (
            "Where corners or edges slow the convergence, refinement='adaptive' (in a case file, "
            "under [mesh]) needs far fewer unknowns."
        ) * self._can_adapt

    @property
    def criteria(self) -> "dict[str, MeshModel] | None":
        """If there are several, a model for each by name. They share the meshes and the solves."""
        if self._views is None and isinstance(quantity := self._problem.quantity, Several):
            views = {name: copy(self) for name in quantity.named}
            for place, (name, view) in enumerate(views.items()):
                for cached in ("_has_adjoint", "_cut_caveats", "_shape_caveats"):
                    vars(view).pop(cached, None)
                view._problem = replace(self._problem, quantity=quantity.named[name])
                view._whole, (view._above, view._threshold) = (self, place), self._limits[name]
            self._views = views
        return self._views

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
    def unrelated_step(self) -> float | None:
        """The ratio of the last two levels' cell sizes; None if the levels refine one another."""
        meshes = self._meshes
        if self.levels == 1 or self.refinement == "adaptive":
            return None
        if self.refinement == "uniform" and meshes.keeps_vertices():
            return None
        coarse, fine = meshes.sizes[-2:]
        return float((fine.cells / coarse.cells) ** (1 / meshes.coarsest.dim()))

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
    def dim(self) -> int:
        """The number of standard normal inputs."""
        return self._problem.dim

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

    def evaluate(self, z: ArrayLike, level: int) -> np.ndarray:
        """G, the quantity's margin to its threshold. No value depends on the other samples.

        Args:
            z: Standard normal inputs, ``(n, dim)``.
            level: From 0 to ``levels - 1``.

        Returns:
            An ``(n,)`` array; a value of 0 or less is a failure.

        Example:
            >>> fem.darcy_benchmark().evaluate(np.zeros((2, 255)), level=0).round(6)
            array([0.42, 0.42])
        """
        level, z = self._checked_level(level), self._batch(z)
        if self.criteria and len(z):
            return np.asarray(np.min(self._margins(list(self.criteria.values()), z, level), axis=0))
        return self._evaluate(z, self._level(level)) if len(z) else np.empty(0)

    @property
    def gradient(self) -> Callable[[ArrayLike, int], tuple[np.ndarray, np.ndarray]] | None:
        """`gradient(z, level)` gives G, as `evaluate` does, and its `(n, dim)` derivatives by `z`.

        It takes one adjoint solve, with the factor that gave G. It is None for a quantity that
        is a function, and for a `FunctionModel`.

        Example:
            >>> model = fem.darcy_benchmark(levels=2)
            >>> values, gradients = model.gradient(np.zeros((3, model.dim)), level=1)
            >>> values.shape, gradients.shape
            ((3,), (3, 255))
        """
        return self._gradient if self._has_adjoint else None

    def to_physical(self, z: ArrayLike) -> np.ndarray:
        """Random scalars in their own units; the inputs of a field stay standard normal.

        Args:
            z: Standard normal inputs, ``(n, dim)``.

        Returns:
            A new ``(n, dim)`` array.

        Example:
            >>> fem.darcy_benchmark().to_physical(np.zeros((3, 255))).shape
            (3, 255)
        """
        return self._problem.coefficients.to_physical(np.array(self._batch(z), float))

    def solve(self, z: ArrayLike, level: int) -> Solution:
        """Solve one sample, and keep its mesh, coefficients and solution.

        Args:
            z: One standard normal sample, ``(dim,)``; zeros give each input its median.
            level: From 0 to ``levels - 1``.

        Returns:
            A `Solution`.

        Example:
            >>> round(fem.darcy_benchmark().solve(np.zeros(255), level=0).quantity, 6)
            0.5
        """
        level, z = self._checked_level(level), _real(z)
        if z.shape not in ((self.dim,), (1, self.dim)):
            raise ValueError(f"z must be one sample, of shape ({self.dim},), not {z.shape}")
        solution: Solution = self._level(level).solve(self.to_physical(z.reshape(1, self.dim))[0])
        return solution

    def field(self, name: str, level: int = 0) -> FieldAtPoints:
        """A random field as the model has it, at the centroids of a level's cells.

        Args:
            name: A key of `retained_variance`, such as "permeability" or "young in clay".
            level: From 0 to ``levels - 1``.

        Returns:
            Its mean, deviation, modes and samples there; these take the model's own `z`.

        Example:
            >>> model = fem.darcy(
            ...     skfem.MeshTri().refined(2).with_defaults(),
            ...     permeability=fem.LogNormalField(1.0, 0.5, length=0.5),
            ...     pressure={"left": 1, "right": 0},
            ...     quantity=fem.Flux("right"), above=3, levels=2,
            ... )
            >>> model.field("permeability").modes(3).shape
            (3, 32)
        """
        found = {entry.name: entry for entry in self._problem.coefficients.random_fields()}
        if name not in found:
            raise unknown_name("random field", name, found)
        _, field, _, zone, inputs = found[name]
        mesh = self.mesh(level)
        cells = cells_of(mesh, zone)
        places = Places.of_cells(mesh, cells)
        return FieldAtPoints(field, field.sampler(mesh, cells), places, inputs, self.dim)

    def mesh(self, level: int) -> Mesh:
        """The mesh of a level.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            A scikit-fem mesh, with the named boundaries and subdomains.

        Example:
            >>> sorted(fem.darcy_benchmark().mesh(1).boundaries)
            ['bottom', 'left', 'right', 'top']
        """
        return self._meshes.mesh(self._checked_level(level))

    def cells(self, level: int) -> int:
        """The size of a level's mesh.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            The number of cells.

        Example:
            >>> fem.darcy_benchmark().cells(1)
            128
        """
        return self._meshes.sizes[self._checked_level(level)].cells

    def unknowns(self, level: int) -> int:
        """The size of a level's equations.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            The number of degrees of freedom, those with Dirichlet data included.

        Example:
            >>> fem.darcy_benchmark().unknowns(1)
            81
        """
        return self._meshes.sizes[self._checked_level(level)].unknowns(self._problem.element)

    def cost(self, level: int) -> float:
        """The time of a sample in a large batch, by a formula and not by a clock.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            That time, as a multiple of level 0's.

        Example:
            >>> fem.darcy_benchmark().cost(0)
            1.0
        """
        return self._time(self._checked_level(level)) / self._time(0)

    def failure_fields(self, result: Result, level: int | None = None) -> dict[str, Solution]:
        """What failure looks like.

        Args:
            result: Of a run on this model.
            level: By default the finest that the run used, of up to 50,000 unknowns.

        Returns:
            A `Solution` at the "mean" of the inputs given failure, and one at the "most_likely".

        Example:
            >>> model = fem.darcy_benchmark(levels=5)
            >>> result = mlsus.importance_sampling(model, rel_tol=0.5, seed=1)
            >>> fields = model.failure_fields(result, level=1)
            >>> round(fields["most_likely"].quantity, 2)  # just at the threshold
            0.92
        """
        level = self._pictured_level(result) if level is None else level
        levels = range(self._checked_level(level) + 1)
        solves = self.dim if self.gradient is None else GRADIENT_SOLVES
        cheap = max((k for k in levels if solves * self._time(k) <= _GRADIENT_TIME), default=0)
        inputs = failure_inputs(self, result, level, cheap)
        return {name: self.solve(z, level) for name, z in inputs.items()}

    def plot(self, result: Result | None = None, level: int | None = None) -> "Figure":
        """Draw the mesh with its names, the random fields and the solution.

        Args:
            result: Of a run on this model. The median is then shown beside a typical failure,
                and otherwise beside a random sample.
            level: That of the fields and the solution; by default one of up to 10,000 cells.

        Returns:
            A matplotlib figure; its ``savefig`` writes it to a file.

        Example:
            >>> fem.darcy_benchmark(levels=2).plot()
            <Figure ...>
        """
        level = self._drawn_level() if level is None else self._checked_level(level)
        inputs = pictured_inputs(self, result, level)
        return self._draw({title: self.solve(z, level) for title, z in inputs.items()})

    def save_failure(
        self, result: Result, path: str | PathLike[str], level: int | None = None
    ) -> None:
        """Write both `failure_fields`, with their solutions, to one file for ParaView.

        Args:
            result: Of a run on this model.
            path: Its suffix sets the format.
            level: As for `failure_fields`.

        Example:
            >>> model = fem.darcy_benchmark(levels=5)
            >>> result = mlsus.importance_sampling(model, rel_tol=0.5, seed=1)
            >>> model.save_failure(result, "failure.vtu", level=1)
        """
        solutions = self.failure_fields(result, level)
        save_solutions({f"{name}_": solution for name, solution in solutions.items()}, path)

    def _pictured_level(self, result: Result) -> int:
        used = (k for k, calls in enumerate(result.calls[: self.levels]) if calls)
        return max((k for k in used if self.unknowns(k) <= _MOST_PICTURED), default=0)

    def _drawn_level(self) -> int:
        return max((k for k in range(self.levels) if self.cells(k) <= _MOST_DRAWN), default=0)

    def _draw(self, samples: dict[str, Solution]) -> "Figure":
        from ._pictures import draw_model  # matplotlib is slow to load

        return draw_model(self.mesh(0), self._problem, samples)

    def _evaluate(self, z: np.ndarray, level: Any) -> np.ndarray:
        quantities = level.quantities(x := self._problem.coefficients.to_physical(z))
        return self._margin(quantities, x)

    @cached_property
    def _has_adjoint(self) -> bool:
        return False

    def _gradient(self, z: ArrayLike, level: int) -> tuple[np.ndarray, np.ndarray]:
        level, z = self._checked_level(level), self._batch(z)
        if len(z) == 0:
            return np.empty(0), np.empty(z.shape)
        coefficients = self._problem.coefficients
        x = coefficients.to_physical(z)
        quantities, gradients = self._level(level).gradients(x)
        if isinstance(self._threshold, str):
            gradients[:, coefficients.inputs()[self._threshold]] -= 1.0
        coefficients.to_standard(z, x, gradients)
        gradients[np.isnan(quantities)] = 0.0
        if self._above:
            np.negative(gradients, out=gradients)
        return self._margin(quantities, x), gradients

    def _margins(self, criteria: "list[MeshModel]", z: np.ndarray, level: int) -> list[np.ndarray]:
        return [own.evaluate(z, level) for own in criteria]

    def _margin(self, quantity: Any, x: np.ndarray) -> Any:
        return self._limit(x) - quantity if self._above else quantity - self._limit(x)

    def _limit(self, x: np.ndarray) -> Any:
        if isinstance(self._threshold, str):
            return x[..., self._problem.coefficients.inputs()[self._threshold].start]
        return self._threshold

    def _time(self, level: int) -> float:
        fields, cells = self._problem.coefficients.expanded.values(), self.cells(level)
        work = sum(field.multiply_adds(cells) for field in fields)
        return field_time(self.dim, work) + self._solve_time(level)

    def _level(self, level: int) -> Any:
        if level not in self._built:
            with self._building:
                if level not in self._built:
                    self._built[level] = self._build(level)
        return self._built[level]

    def _checked_level(self, level: int) -> int:
        if not _is_whole(level) or not 0 <= level < self.levels:
            last = self.levels - 1
            raise ValueError(f"level must be a whole number from 0 to {last}, not {level!r}")
        return int(level)

    def _batch(self, z: ArrayLike) -> np.ndarray:
        z = _real(z)
        if z.ndim != 2 or z.shape[1] != self.dim:
            raise ValueError(f"z must have shape (n, {self.dim}), not {z.shape}")
        return z


def _is_whole(number: object) -> bool:
    return type(number) is int or (isinstance(number, Integral) and not isinstance(number, bool))


def _real(z: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(z)
    except ValueError as error:
        raise ValueError("z must be an array whose rows all have one length") from error
    if array.dtype.kind not in "fiu":
        raise ValueError(f"z must hold real numbers, not {array.dtype}")
    return array
