"""What a model shows of its fields and of its failures."""

from os import PathLike
from typing import TYPE_CHECKING

from mlsus import Result

from ..fields._at_points import FieldAtPoints
from ..fields._moments import Places
from ..mesh._regions import cells_of, unknown_name
from ..quantities._solution import Solution, save_solutions
from ..solvers._times import GRADIENT_SOLVES
from ._evaluated import Evaluated
from ._failure import failure_inputs, pictured_inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Unknowns, unless a level is asked for. A free choice: a finer picture takes longer.
_MOST_PICTURED = 50_000
_MOST_DRAWN = 10_000  # cells, in a figure; a free choice, as finer ones would not show
_GRADIENT_TIME = 2e7  # a free choice: a fraction of a second, in the units of `solvers._times`


class Shown(Evaluated):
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
