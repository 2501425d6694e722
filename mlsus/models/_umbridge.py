"""A solver in any language, served over UM-Bridge, as a model."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._types import Floats
from ..checks import whole_number
from ._functions import Hierarchy
from ._http import BadAnswer, NoAnswer, Server
from ._inputs import Inputs
from ._model import check_model


class UMBridgeModel(Hierarchy):
    """A model on a UM-Bridge server. An estimator's ``workers=N`` keeps N requests going at once.

    Args:
        url: The server, such as ``"http://localhost:4242"``.
        name: The model's name on the server.
        inputs: As for `Hierarchy`, covering the server's input vectors end to end; by default
            standard normals.
        configs: One config dictionary a level, from coarse to fine; by default one empty one.
        costs: The relative cost of each level; by default ``4**level``.
        g: Maps the server's output vectors, joined into one array, to G; failure is ``G <= 0``.
            Without it the server's only output is G.
        on_error: What an exception or a NaN in the served model means: "raise", "failure" or
            "safe". A fault of the connection is never either: it raises `ConnectionError`.
        timeout: The seconds to wait for any one answer, time in a queue included.
        retries: How often a request is repeated after a timeout, a fault of the connection, or the
            loss of a load balancer's job.

    Example:
        The server at `url` has a model "beam" that returns a deflection, whose limit is 2.5.

        >>> model = mlsus.UMBridgeModel(url, "beam", g=lambda output: 2.5 - output[0])
        >>> model.evaluate(np.zeros((1, model.dim)))
        array([1.5])
    """

    releases_gil = True

    def __init__(
        self,
        url: str,
        name: str,
        inputs: int | Sequence[Any] | Inputs | None = None,
        *,
        configs: Sequence[Mapping[str, Any]] | None = None,
        costs: Sequence[float] | None = None,
        g: Callable[[Floats], float] | None = None,
        on_error: str = "raise",
        timeout: float = 3600.0,
        retries: int = 8,
    ) -> None:
        if g is not None and not callable(g):
            raise TypeError(f"g must be a function of the server's output, not {g!r:.80}")
        self._name, self._configs, self._margin = name, _plain_configs(configs), g
        levels = len(self._configs)
        if costs is not None and np.shape(costs) != (levels,):
            raise ValueError(f"costs must list one number for each of the {levels} config(s)")
        self._server = Server(url, _seconds(timeout), whole_number("retries", retries, 0))
        self._sizes = self._input_sizes()
        super().__init__(
            self._request,
            sum(self._sizes) if inputs is None else inputs,
            levels=levels,
            cost=None if costs is None else list(costs).__getitem__,
            vectorized=False,
            on_error=on_error,
        )
        check_model(self)
        if self.dim != sum(self._sizes):
            raise ValueError(f"inputs has {self.dim} entries, but {name!r} takes {self._sizes}")

    def _input_sizes(self) -> list[int]:
        ask, name = self._server.ask, self._name
        if (version := ask("Info", "protocolVersion")) != 1:
            raise ValueError(f"the server speaks UM-Bridge {version}, and mlsus only 1.0")
        if name not in (served := ask("Info", "models")):
            raise ValueError(f"the server has no model {name!r}; name one of {served}")
        if not ask("ModelInfo", "support", {"name": name}).get("Evaluate"):
            raise ValueError(f"model {name!r} does not support Evaluate; enable it on the server")
        requests = [{"name": name, "config": config} for config in self._configs]
        sizes = [ask("InputSizes", "inputSizes", request) for request in requests]
        if any(own != sizes[0] for own in sizes):
            raise ValueError(f"every level must take the same inputs, but their sizes are {sizes}")
        for request in requests if self._margin is None else ():
            if (outputs := sum(ask("OutputSizes", "outputSizes", request))) != 1:
                raise ValueError(
                    f"model {name!r} has {outputs} outputs; pass g to turn them into G, "
                    "such as g=lambda output: 2.5 - output[0]"
                )
        return sizes[0]

    def _request(self, x: Floats, level: int) -> Any:
        vectors = [part.tolist() for part in np.split(x, np.cumsum(self._sizes)[:-1])]
        request = {"name": self._name, "input": vectors, "config": self._configs[level]}
        output = self._server.evaluate(request)
        # Here, because g might hide a NaN, as max() and comparisons do.
        if np.isnan(output).any():
            return math.nan
        return output if self._margin is None else self._margin(output)

    def _after_exception(self, z: Floats, level: int, error: Exception) -> Floats:
        if isinstance(error, NoAnswer | BadAnswer):
            raise error
        return super()._after_exception(z, level, error)


def _seconds(timeout: object) -> float:
    if isinstance(timeout, bool) or not isinstance(timeout, Real) or not 0 < float(timeout) < 1e9:
        raise ValueError(f"timeout must be a positive, finite number of seconds, not {timeout!r}")
    return float(timeout)


def _plain_configs(configs: Sequence[Mapping[str, Any]] | None) -> list[dict[str, Any]]:
    """A copy as JSON will carry it, with numpy's numbers and arrays made Python's."""
    configs = [{}] if configs is None else configs
    if not (isinstance(configs, Sequence) and configs) or not all(
        isinstance(config, Mapping) for config in configs
    ):
        raise TypeError(
            "configs must be a list of one dictionary a level, such as "
            f"[{{'level': 0}}, {{'level': 1}}], not {configs!r:.80}"
        )
    try:
        text = json.dumps(list(map(dict, configs)), default=lambda v: v.tolist(), allow_nan=False)
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(f"configs must hold only what JSON can carry: {error}") from None
    return json.loads(text)
