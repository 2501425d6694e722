"""The meshes of a model: how they are made from what the user gave, and their sizes."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral

from skfem import Element, Mesh

from mlsus.checks import flag, one_of

from ..equations._problem import LinearProblem, Problem
from ..mesh._bases import axis_tolerance
from ..mesh._hierarchy import DEFAULT_LEVELS, REFINEMENTS, stated_meshes
from ..mesh._notes import AXISYMMETRIC, Correction, notes_on, warnings_on
from ..mesh.cells._geometry import is_simplicial
from ..mesh.elements._kinds import is_plain, lagrange
from ._fitting import BoundaryData, EarlierLevels, first_levels, fitted_levels

_TURNED = (
    "The mesh file's axisymmetric elements now make the model axisymmetric; axisymmetric=False, "
    "or axisymmetric = false under [physics], restores the plane one."
)
_NOT_TURNED = (
    "The mesh file has axisymmetric elements, and the model is plane; unless its forms hold the "
    "radius, set axisymmetric=True."
)


class Meshed:
    _problem: Problem
    _mesh_caveats: tuple[str, ...] = ()
    _misread: tuple[str, ...] = ()  # how the mesh's file is read otherwise than by 6726c5b
    _earlier: EarlierLevels | None = None
    refinement = "uniform"
    discretised = True

    def __init__(
        self,
        mesh: Mesh | Sequence[Mesh],
        element: Element,
        levels: int | None,
        refinement: str,
        axisymmetric: bool,
    ) -> None:
        """The first levels, which `_fit` and any adaptation then change."""
        meshes = stated_meshes(mesh, element)
        self.refinement = one_of("refinement", refinement, REFINEMENTS)
        if levels is None and len(meshes) == 1 and refinement == "uniform":
            levels = DEFAULT_LEVELS
        if levels is not None and not (_is_whole(levels) and levels >= 1):
            raise ValueError(f"levels must be a whole number of at least 1, not {levels!r}")
        self._stated_levels = None if levels is None else int(levels)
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

    def _fit(self, element: Element, data: BoundaryData) -> None:
        """Make the levels follow the boundary data, and know what the release made of them."""
        self._meshes, self._earlier, caveats = fitted_levels(
            self._meshes, element, self._stated_levels, self.refinement, data
        )
        self._mesh_caveats, self.levels = self._mesh_caveats + caveats, len(self._meshes.sizes)

    @property
    def _can_adapt(self) -> bool:
        problem = self._problem
        is_lone = isinstance(problem, LinearProblem) and problem.upstream is None
        return is_lone and is_plain(problem.element) and is_simplicial(self._meshes.coarsest)

    def _checked_level(self, level: int) -> int:
        if not _is_whole(level) or not 0 <= level < self.levels:
            last = self.levels - 1
            raise ValueError(f"level must be a whole number from 0 to {last}, not {level!r}")
        return int(level)


def _is_whole(number: object) -> bool:
    return type(number) is int or (isinstance(number, Integral) and not isinstance(number, bool))
