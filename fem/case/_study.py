"""A whole case, read: its model, its evidence, and the limits that a target may change."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

from skfem import Mesh

from ._failure import failure_tables
from ._mesh import case_mesh
from ._model import case_model
from ._table import Table, number
from .inputs._scope import uses_when, with_scope
from .when._case import StatedLimit, WhenCase

_OF_A_MESH = ("mesh", "physics", "material", "boundary", "field", "time")
_OF_ANY = ("inputs", "quantities", "failure", "evidence", "target", "fragility", "run")


class Study:
    """Each part is read when it is first asked for."""

    def __init__(self, stated: Table, folder: Path, meshes: dict[Any, Mesh] | None = None) -> None:
        """`meshes` are those of other studies of the case, by the constants that shape them."""
        stated.allow(*_OF_ANY, *["command"] if "command" in stated else _OF_A_MESH)
        self.stated, self.folder, self._meshes = stated, folder, {} if meshes is None else meshes
        self.case, self.scope = with_scope(stated)
        self.has_mesh = any(name in stated for name in _OF_A_MESH)

    def like(self, stated: Table) -> "Study":
        """Of the same case with some numbers changed."""
        return Study(stated, self.folder, self._meshes)

    @cached_property
    def mesh(self) -> Mesh:
        boundaries = self.case.section("boundary")
        places = [boundaries.section(name).entries.get("where") for name in boundaries.entries]
        words = re.findall(r"\w+", repr([self.case.entries.get("mesh"), places]))
        key = tuple(self.scope.constants[w].value for w in words if w in self.scope.constants)
        if key not in self._meshes:
            self._meshes[key] = case_mesh(self.case, self.folder)
        return self._meshes[key]

    @cached_property
    def when(self) -> WhenCase | None:
        """None if the mesh's own model says it all."""
        if self.has_mesh and not (uses_when(self.case) or self.scope.varying):
            return None
        return WhenCase(self.case, self.scope, self.folder, self.mesh if self.has_mesh else None)

    @cached_property
    def model(self) -> Any:
        return self.when.model() if self.when else case_model(self.case, self.mesh, self.folder)

    def check(self) -> Any:
        """Reads all tables, and runs no program."""
        return self.when.unscaled() if self.when else self.model

    def evidence(self) -> list[Any]:
        return self.when.evidence() if self.model and self.when else []

    def limits(self) -> dict[str, StatedLimit | None]:
        """By way of failing; None for one that has no limit."""
        if self.when:
            return {name: self.when.limit(name) for name in self.when.ways}
        limits: dict[str, StatedLimit | None] = {}
        for name, section in failure_tables(self.case).items():
            key, model = (
                section.one_of("above", "below"),
                (self.model.criteria or {}).get(name, self.model),
            )
            if isinstance(stated := section.entries[key], dict):
                columns, law = model.named_inputs[f"limit of {name}" if name else "limit"]
                limits[name] = StatedLimit.random(
                    key, stated, model, key == "above", law, columns, 0
                )
            else:
                limits[name] = StatedLimit(key, section.get(key, number), model)
        return limits
