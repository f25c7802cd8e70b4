"""The sampling schemes: independent, antithetic, Latin hypercube and randomised quasi-Monte Carlo.

Each is one `Scheme` record in `SCHEMES`, and no other code names a scheme to learn what it is like.
Under every scheme, each half and each quarter of a sample is a fair sample too, as the jackknife
needs.

With one point in each of n strata, an event of probability p is met either just under or just over
n p times. If n p is nearly whole, every replication may show the same count, and the interval is
then both wrong and narrow. varied-lhs and blurred-sobol each break that up, and keep most of the
gain of stratifying.

`kernel.sampling` draws the same numbers, so the order of the draws here must not change.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, TypeAlias

import numpy as np

from jackgap.arrays import Floats
from jackgap.kernel.portfolio.layout import JITTER, SOBOL_BITS
from jackgap.models.streams import Purpose, sobol_directions, stream

#: The names in `SCHEMES`, for type checkers.
SchemeName: TypeAlias = Literal["iid", "antithetic", "lhs", "sobol", "varied-lhs", "blurred-sobol"]


class Dependence(IntEnum):
    """How far the scenarios of one sample depend on each other."""

    NONE = 0
    #: A sample is made of independent units of `Scheme.unit_size` scenarios.
    WITHIN_UNITS = 1
    WHOLE_SAMPLE = 2


@dataclass(frozen=True)
class Scheme:
    """A way to draw the scenarios of one sample."""

    name: SchemeName
    #: Draws n points in the unit cube of a dimension. None for the model's own sampler.
    uniforms: Callable[[np.random.Generator, int, int], Floats] | None
    dependence: Dependence = Dependence.WHOLE_SAMPLE
    unit_size: int = 1
    needs_power_of_two: bool = False
    max_dimension: int = sys.maxsize
    #: Each replication draws its own size, within this share of n, and then uses ``base``.
    size_variation: float = 0.0
    base: "Scheme | None" = None
    #: If it can undercover where scenarios jump, the scheme to use there instead.
    safer: SchemeName | None = None
    #: The dimensions in which `certify` tries it first.
    best_dimensions: range = range(0)
    #: Whether the compiled portfolio solver can draw it.
    is_compiled: bool = False

    @property
    def is_stratified(self) -> bool:
        return self.dependence == Dependence.WHOLE_SAMPLE

    def largest_size(self, maximum: int) -> int:
        """Return the largest n at which no sample has over ``maximum`` scenarios."""
        return int(maximum / (1 + self.size_variation))

    def for_replication(self, n: int, step: int, *place: int) -> tuple["Scheme", int]:
        """Return the scheme and size of the sample at a seed, run and replication.

        A size that varies does so by multiples of ``step``.
        """
        if not self.base:
            return self, n
        seed, run, replication = place
        reach = int(self.size_variation * n / step)
        shift = stream(seed, Purpose.SIZES, run, replication).integers(-reach, reach + 1)
        return self.base, n + step * int(shift)


def antithetic(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """Draw pairs u, 1 - u, side by side so that no block of even length parts them."""
    first = rng.random((n // 2, dimension))
    return np.stack([first, 1 - first], axis=1).reshape(n, dimension)


def latin_hypercube(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """Draw a Latin hypercube whose halves and quarters are Latin hypercubes too.

    In each coordinate, every two neighbouring strata make one stratum of half as many points.
    Sending one of the two points to each half, at random, stratifies both halves.
    """
    (child,), rising = rng.spawn(1), np.empty((n, dimension))
    offsets = child.random((n, dimension))
    strata = child.permuted(np.tile(np.arange(n), (dimension, 1)), axis=1).T
    np.put_along_axis(rising, strata, (strata + 1 - offsets) / n, axis=0)
    blocks = [rising]
    while len(blocks) < 4 and len(blocks[0]) % 2 == 0:
        halves = []
        for block in blocks:
            pairs = rng.permuted(block.reshape(-1, 2, dimension), axis=1)
            halves += [pairs[:, 0], pairs[:, 1]]
        blocks = halves
    return np.concatenate([rng.permuted(block, axis=0) for block in blocks])


def sobol(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """Draw Sobol points under a random linear scramble and a random digital shift.

    For n a power of 2, each half and each quarter is a scrambled net.
    """
    (child,), directions = rng.spawn(1), sobol_directions(dimension, n)
    depth, digits = len(directions), 1 << np.arange(SOBOL_BITS)[::-1]
    points = np.empty((n, dimension), np.int64)
    points[0] = child.integers(2, size=(dimension, SOBOL_BITS), dtype=np.uint32) @ digits[::-1]
    matrices = child.integers(2, size=(dimension, SOBOL_BITS, SOBOL_BITS), dtype=np.uint32)
    columns = digits @ np.tril(matrices[:, :, :depth], -1) + digits[:depth]
    moves = np.bitwise_xor.reduce(columns * (directions[:, :, None] & digits[:depth] > 0), axis=2)
    for k, move in enumerate(moves):
        points[2**k : 2 ** (k + 1)] = points[: 2**k][::-1] ^ move
    return np.asarray(points * 2.0**-SOBOL_BITS)


def jittered_sobol(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """Draw Sobol points, and jitter each number. Reflection at 0 and 1 keeps it uniform."""
    points = sobol(rng, n, dimension)
    moved = np.abs(points + (2 * rng.random((dimension, n)).T - 1) * (JITTER / n))
    return np.minimum(moved, 2 - moved)


IID = Scheme("iid", None, Dependence.NONE, is_compiled=True)
LHS = Scheme("lhs", latin_hypercube, safer="varied-lhs", is_compiled=True)
# SciPy has direction numbers for so many dimensions.
_SOBOL = Scheme("sobol", sobol, needs_power_of_two=True, max_dimension=21_201, is_compiled=True)
_RECORDS = [
    IID,
    Scheme("antithetic", antithetic, Dependence.WITHIN_UNITS, unit_size=2, is_compiled=True),
    LHS,
    replace(_SOBOL, safer="blurred-sobol"),
    Scheme("varied-lhs", latin_hypercube, size_variation=0.2, base=LHS),
    replace(_SOBOL, name="blurred-sobol", uniforms=jittered_sobol, best_dimensions=range(2, 33)),
]
SCHEMES: dict[str, Scheme] = {scheme.name: scheme for scheme in _RECORDS}
