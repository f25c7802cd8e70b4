"""Chebyshev series that stand in for SciPy's quantile functions in compiled code."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from jackgap.arrays import Floats

#: Inverse transforms are infinite at 0 and 1, so uniform numbers keep this far from them.
UNIFORM_MARGIN = 2.0**-53
#: A uniform number u lies at the depth -log(4 u (1 - u)). Up to this depth, the normal quantile is
#: a series in the depth. The tail, one draw in a thousand, is a series in its logarithm.
BODY_END = 6.25
#: The lengths of those two series.
BODY_TERMS, TAIL_TERMS = 22, 26
#: The logarithms of the depths at which the tail begins and ends.
TAIL_RANGE = (math.log(BODY_END), math.log(-math.log(UNIFORM_MARGIN)))
#: No normal quantile of a number that keeps `UNIFORM_MARGIN` from 0 and 1 is larger.
MAX_NORMAL = 8.25
#: The length of the series for the chi-square quantile.
CHI_SQUARE_TERMS = 112


def _fit_chebyshev(
    function: Callable[[Floats], Floats], terms: int, ends: tuple[float, float]
) -> Floats:
    """Return the coefficients that interpolate a function at the Chebyshev nodes of an interval."""
    from scipy.fft import dct

    nodes = np.cos(math.pi * (np.arange(terms) + 0.5) / terms)
    series = dct(function(np.interp(nodes, (-1, 1), ends))) / terms
    return np.append(series[0] / 2, series[1:])


@cache
def quantile_series() -> Floats:
    """Fit the normal quantile of u, divided by 2 u - 1: the body's series, then the tail's."""
    from scipy.special import ndtri

    def ratio(depth: Floats) -> Floats:
        spread = np.sqrt(-np.expm1(-depth))
        return np.asarray(-ndtri(np.exp(-depth) / (2 + 2 * spread)) / spread)

    body = _fit_chebyshev(ratio, BODY_TERMS, (0.0, BODY_END))
    return np.append(body, _fit_chebyshev(lambda far: ratio(np.exp(far)), TAIL_TERMS, TAIL_RANGE))


@cache
def chi_square_series(dof: float) -> Floats:
    """Fit the logarithm of the chi-square value that is exceeded with probability Phi(z), in z."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    def logarithm(z: Floats) -> Floats:
        tail = ndtr(-np.abs(z))
        return np.log(2 * np.where(z < 0, gammainccinv(dof / 2, tail), gammaincinv(dof / 2, tail)))

    return _fit_chebyshev(logarithm, CHI_SQUARE_TERMS, (-MAX_NORMAL, MAX_NORMAL))
