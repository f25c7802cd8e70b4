"""Chebyshev series that stand in for SciPy's quantile functions in compiled code."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from jackgap.arrays import Floats

#: Inverse transforms are infinite at 0 and 1, so uniform numbers keep this far from them.
EDGE = 2.0**-53
#: A uniform number u lies at the depth -log(4 u (1 - u)). The body is a series in the depth, and
#: the tail, one draw in a thousand, is one in its logarithm.
BODY_END, BODY_TERMS, TAIL_TERMS = 6.25, 22, 26
TAIL_RANGE = (math.log(BODY_END), math.log(-math.log(EDGE)))
#: No normal quantile of such a number is larger.
FARTHEST, MIXING_TERMS = 8.25, 112


def _fitted(function: Callable[[Floats], Floats], terms: int, ends: tuple[float, float]) -> Floats:
    from scipy.fft import dct

    nodes = np.cos(math.pi * (np.arange(terms) + 0.5) / terms)
    series = dct(function(np.interp(nodes, (-1, 1), ends))) / terms
    return np.append(series[0] / 2, series[1:])


@cache
def quantile_series() -> Floats:
    """The normal quantile of u, over 2 u - 1: the body's series, then the tail's."""
    from scipy.special import ndtri

    def ratio(depth: Floats) -> Floats:
        spread = np.sqrt(-np.expm1(-depth))
        return np.asarray(-ndtri(np.exp(-depth) / (2 + 2 * spread)) / spread)

    body = _fitted(ratio, BODY_TERMS, (0.0, BODY_END))
    return np.append(body, _fitted(lambda far: ratio(np.exp(far)), TAIL_TERMS, TAIL_RANGE))


@cache
def chi_square_series(dof: float) -> Floats:
    """The logarithm of the chi-square that is exceeded as often as a normal is below z."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    def logarithm(z: Floats) -> Floats:
        tail = ndtr(-np.abs(z))
        return np.log(2 * np.where(z < 0, gammainccinv(dof / 2, tail), gammaincinv(dof / 2, tail)))

    return _fitted(logarithm, MIXING_TERMS, (-FARTHEST, FARTHEST))
