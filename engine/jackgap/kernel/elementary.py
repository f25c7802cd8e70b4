"""The logarithm, exponential and normal quantile on SIMD vectors, nearly to full precision."""

import math
from typing import Any

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.series import BODY_END, BODY_TERMS, TAIL_RANGE, TAIL_TERMS
from jackgap.kernel.simd import (
    is_less,
    lane_mask,
    load,
    maximum,
    minimum,
    nearest_power_of_two,
    reduce_sum,
    splat,
    split_binary,
    store,
)

LN2 = math.log(2.0)
#: ln 2 in two parts; the first has so few bits that its multiples are exact.
LN2_HIGH = 0.693359375
LN2_LOW = -2.1219444005469057e-4
#: The Taylor coefficients of 2 atanh(s) / s, in s^2.
ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(12))
#: The Taylor coefficients of exp(r).
EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(14))


@inlined
def _cubic(x: Any, square: Any, series: Any, first: int) -> Any:
    """Sum four terms of a power series, in two independent pairs so that they overlap in time."""
    low = series[first] + series[first + 1] * x
    return low + (series[first + 2] + series[first + 3] * x) * square


@inlined
def log(x: Any) -> Any:
    """Return the natural logarithm of each lane.

    log(m 2^e) = e ln 2 + 2 atanh(s), where s = (m - 1) / (m + 1) is below 0.172 in size.
    """
    mantissa, exponent = split_binary(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    t = s * s
    t2 = t * t
    t4 = t2 * t2
    tail = _cubic(t, t2, ATANH_SERIES, 4) + (ATANH_SERIES[8] + ATANH_SERIES[9] * t) * t4
    return exponent * LN2 + s * (_cubic(t, t2, ATANH_SERIES, 0) + tail * t4)


@inlined
def exp(x: Any) -> Any:
    """Return the exponential of each lane, which saturates at |x| = 700.

    exp(x) = 2^k exp(r), where r = x - k ln 2 is below 0.347 in size.
    """
    x = minimum(maximum(x, -700.0), 700.0)
    k, power = nearest_power_of_two(x * (1.0 / LN2))
    r = (x - k * LN2_HIGH) - k * LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    tail = _cubic(r, r2, EXP_SERIES, 8) + (EXP_SERIES[12] + EXP_SERIES[13] * r) * r4
    middle = _cubic(r, r2, EXP_SERIES, 4) + tail * r4
    return (_cubic(r, r2, EXP_SERIES, 0) + middle * r4) * power


@inlined
def scalar_log(x: float) -> float:
    return float(reduce_sum(log(splat(x)) * lane_mask(1)))


@inlined
def chebyshev(series: FloatPointer, terms: int, x: Any, lowest: float, highest: float) -> Any:
    """Evaluate a Chebyshev series on [lowest, highest], by Clenshaw's recurrence."""
    x = (x - 0.5 * (lowest + highest)) * (2.0 / (highest - lowest))
    twice, near, far = x + x, splat(0.0), splat(0.0)
    for k in range(terms - 1, 0, -1):
        near, far = (series[k] - far) + twice * near, near
    return (series[0] - far) + x * near


@compiled
def normal_quantiles(
    series: FloatPointer, uniforms: FloatPointer, count: int, normals: FloatPointer
) -> None:
    """Turn uniform numbers into standard normals, by the series of `quantile_series`.

    Two short loops overlap better in time than one long one.
    """
    for i in range(0, count, LANES):
        u = load(uniforms, i)
        store(normals, i, 0.0 - log(4.0 * u * (1.0 - u)))
    for i in range(0, count, LANES):
        depth = load(normals, i)
        ratio = chebyshev(series, BODY_TERMS, minimum(depth, BODY_END), 0.0, BODY_END)
        is_far = is_less(BODY_END, depth)
        if reduce_sum(is_far):
            far = log(maximum(depth, BODY_END))
            far = chebyshev(shifted(series, BODY_TERMS), TAIL_TERMS, far, *TAIL_RANGE)
            ratio += is_far * (far - ratio)
        store(normals, i, ratio * (2.0 * load(uniforms, i) - 1.0))
