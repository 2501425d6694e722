"""The built-in kernels, by name."""

from ..checks import one_of
from ._kernel import Kernel
from ._modified_metropolis import ModifiedMetropolis
from ._shaking import Shaking
from ._spherical import Spherical

_KERNELS: dict[str, Kernel] = {
    "shaking": Shaking(),
    "modified_metropolis": ModifiedMetropolis(),
    "spherical": Spherical(),
}


def is_built_in(kernel: Kernel) -> bool:
    return type(kernel) in map(type, _KERNELS.values())


def as_kernel(kernel: str | Kernel) -> Kernel:
    if not isinstance(kernel, str) and callable(getattr(kernel, "move", None)):
        return kernel
    return _KERNELS[one_of("kernel", kernel, _KERNELS)]
