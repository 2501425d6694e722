"""The exponential of a vector of lanes, within two units in the last place."""

import math
from typing import Any

from ._jit import inlined
from ._lanes import add_product, power_of_two, splat, where_less

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts; the first is so short that its whole multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469058e-4
# For |r| <= ln(2) / 2 the first term left out is 4e-18, below rounding.
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@inlined
def _rounded(x: Any) -> Any:
    shift = splat(1.5 * 2.0**52)  # doubles of this size have no fraction
    return (x + shift) - shift


@inlined
def exp(x: Any) -> Any:
    """exp(x) = 2^n exp(r) with |r| <= ln(2) / 2. Overflow gives infinity, and NaN stays NaN."""
    x = where_less(x, splat(-750.0), splat(-750.0), x)
    x = where_less(splat(750.0), x, splat(750.0), x)
    n = _rounded(x * splat(_LOG2_E))
    r = add_product(add_product(x, n, splat(-_LN2_HIGH)), n, splat(-_LN2_LOW))
    series = splat(_TAYLOR[0])
    for term in _TAYLOR[1:]:
        series = add_product(splat(term), series, r)
    half = _rounded(n * splat(0.5))  # 2^n alone may be out of range
    return series * power_of_two(half) * power_of_two(n - half)
