"""Sampling schemes under which every half and quarter is a fair sample too.

With one point in each of n strata, an event of probability p is met either just under or just over
n p times. If n p is nearly whole, every replication may show the same count, and the interval is
then both wrong and narrow. `VARIED` and `BLURRED` each break that up, and keep most of the gain.

`kernel.sampling.designs` draws the same numbers, so the order of the draws here must not change.
"""

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.kernel.portfolio.layout import BLUR, SOBOL_BITS
from jackgap.kernel.series import EDGE
from jackgap.models.base import Model
from jackgap.models.staged import Staged
from jackgap.models.streams import Purpose, sobol_directions, stream

SOBOL_DIMENSIONS = 21_201
VARIED, BLURRED = "varied-lhs", "blurred-sobol"
#: A varied sample's size is within this share of n.
VARIATION = 0.2


def largest_size(scheme: str, most: int) -> int:
    """The largest n at which no sample has over ``most`` scenarios."""
    return int(most / (1 + VARIATION)) if scheme == VARIED else most


def check_sample_fits(model: Model, n: int, scheme: str = "iid") -> None:
    if n > (most := largest_size(scheme, model.max_sample_size)):
        if isinstance(model, Staged):
            raise InputError(model.refusal(max(n, model.max_sample_size + 1)))
        raise InputError(
            f"a sample of {n:,} scenarios is past this model's limit of {most:,}. Use a smaller "
            "one."
        )


def sized(scheme: str, n: int, step: int, *place: int) -> tuple[str, int]:
    """The scheme and size to `draw`, at a seed, run and replication. It moves by whole steps."""
    if scheme != VARIED:
        return scheme, n
    seed, run, replication = place
    reach, rng = int(VARIATION * n / step), stream(seed, Purpose.SIZES, run, replication)
    return "lhs", n + step * int(rng.integers(-reach, reach + 1))


def draw(model: Model, rng: np.random.Generator, n: int, scheme: str) -> Floats:
    if scheme == "iid":
        return model.sample(rng, n)
    assert model.dimension is not None
    uniforms = SCHEMES[scheme](rng, n, model.dimension)
    return model.from_uniform(np.clip(uniforms, EDGE, 1 - EDGE))


def antithetic(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """Pairs u, 1 - u, side by side so that no block of even length parts them."""
    first = rng.random((n // 2, dimension))
    return np.stack([first, 1 - first], axis=1).reshape(n, dimension)


def latin_hypercube(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """A Latin hypercube whose halves and quarters are Latin hypercubes too.

    In each coordinate, every two neighbouring strata make one stratum of half as many points.
    Sending one of the two points to each half, at random, stratifies both halves.
    """
    (own,), rising = rng.spawn(1), np.empty((n, dimension))
    offsets = own.random((n, dimension))
    strata = own.permuted(np.tile(np.arange(n), (dimension, 1)), axis=1).T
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
    """Sobol points under a random triangular matrix and a random shift of their digits.

    For n a power of 2, each half and quarter is a scrambled net.
    """
    (own,), directions = rng.spawn(1), sobol_directions(dimension, n)
    depth, worths = len(directions), 1 << np.arange(SOBOL_BITS)[::-1]
    points = np.empty((n, dimension), np.int64)
    points[0] = own.integers(2, size=(dimension, SOBOL_BITS), dtype=np.uint32) @ worths[::-1]
    matrices = own.integers(2, size=(dimension, SOBOL_BITS, SOBOL_BITS), dtype=np.uint32)
    columns = worths @ np.tril(matrices[:, :, :depth], -1) + worths[:depth]
    moves = np.bitwise_xor.reduce(columns * (directions[:, :, None] & worths[:depth] > 0), axis=2)
    for k, move in enumerate(moves):
        points[2**k : 2 ** (k + 1)] = points[: 2**k][::-1] ^ move
    return np.asarray(points * 2.0**-SOBOL_BITS)


def blurred_sobol(rng: np.random.Generator, n: int, dimension: int) -> Floats:
    """Each number moves a little at random, and bounces off 0 and 1, which keeps it uniform."""
    points = sobol(rng, n, dimension)
    moved = np.abs(points + (2 * rng.random((dimension, n)).T - 1) * (BLUR / n))
    return np.minimum(moved, 2 - moved)


SCHEMES = {"antithetic": antithetic, "lhs": latin_hypercube, "sobol": sobol, BLURRED: blurred_sobol}


def unit_size(scheme: str) -> int:
    """How many consecutive scenarios make one independent unit."""
    return 2 if scheme == "antithetic" else 1


def nested_blocks(rows: Indices, parts: int) -> list[Indices]:
    """The rows whole, then in consecutive halves, then in quarters, down to ``parts``."""
    return [block for count in (1, 2, 4) if count <= parts for block in rows.reshape(count, -1)]


def shuffled_rows(rng: np.random.Generator, n: int, scheme: str) -> Indices:
    """A random order of the sample that keeps each independent unit together."""
    return rng.permutation(np.arange(n).reshape(-1, unit_size(scheme))).ravel()
