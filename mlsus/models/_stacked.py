"""A system's models as the levels of one, which workers and checkpoints know how to serve."""

from typing import Any

from .._types import Floats
from ._model import single_pass, traits
from ._systems import System


class Stacked:
    """Its levels are those of the system's first model, then those of the second, and so on."""

    def __init__(self, system: System) -> None:
        self.dim, self.to_physical, self.inputs = system.dim, system.to_physical, system.inputs
        self.named_inputs = traits(system.models[0]).named_inputs
        self._levels = [(model, own) for model in system.models for own in range(model.levels)]
        self.levels = len(self._levels)
        known = [traits(model) for model in system.models]
        self.releases_gil = all(each.releases_gil for each in known)
        self.spares_inputs = all(each.spares_inputs for each in known)
        blocks, meanings = {each.samples_at_once for each in known}, {e.on_error for e in known}
        self.samples_at_once = 1 if 1 in blocks else blocks.pop() if len(blocks) == 1 else None
        self.on_error = meanings.pop() if len(meanings) == 1 else None
        self.exact_gradient = all(each.exact_gradient for each in known if each.gradient)
        self.gradient = self._gradient if any(each.gradient for each in known) else None

    def evaluate(self, z: Floats, level: int) -> Floats:
        model, own = self._levels[level]
        return model.evaluate(z, own)

    def evaluate_once(self, z: Floats, level: int) -> Floats:
        model, own = self._levels[level]
        return (single_pass(model) or model.evaluate)(z, own)

    def refuse_scalar_only(self, z: Floats, level: int) -> None:
        model, own = self._levels[level]
        if refuse := traits(model).refuse_scalar_only:
            refuse(z, own)

    def abandon(self) -> None:
        for model, own in self._levels:
            if own == 0 and (abandon := traits(model).abandon):
                abandon()

    def cost(self, level: int) -> float:
        model, own = self._levels[level]
        return model.cost(own)

    def _gradient(self, z: Floats, level: int) -> Any:
        """Asked only of the models that have one."""
        model, own = self._levels[level]
        gradient = traits(model).gradient
        assert gradient is not None
        return gradient(z, own)
