"""Draw a model's sample under a sampling scheme, and divide it into halves and quarters."""

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.kernel.series import UNIFORM_MARGIN
from jackgap.models.interface import StochasticProgram
from jackgap.replication.schemes import IID, Scheme


def check_sample_fits(model: StochasticProgram, n: int, scheme: Scheme = IID) -> None:
    """Refuse a sample that is larger than the model allows."""
    if n > (maximum := scheme.largest_size(model.max_sample_size)):
        raise InputError(model.why_too_large(n, maximum))


def draw(model: StochasticProgram, rng: np.random.Generator, n: int, scheme: Scheme) -> Floats:
    """Draw ``n`` scenarios, one a row."""
    if scheme.uniforms is None:
        return model.sample(rng, n)
    assert model.dimension is not None
    return model.from_uniform(
        np.clip(scheme.uniforms(rng, n, model.dimension), UNIFORM_MARGIN, 1 - UNIFORM_MARGIN)
    )


def nested_blocks(rows: Indices, parts: int) -> list[Indices]:
    """Return the rows whole, then in consecutive halves, then in quarters, down to ``parts``."""
    return [block for count in (1, 2, 4) if count <= parts for block in rows.reshape(count, -1)]


def shuffled_rows(rng: np.random.Generator, n: int, scheme: Scheme) -> Indices:
    """Return a random order of the sample that keeps each independent unit together."""
    return rng.permutation(np.arange(n).reshape(-1, scheme.unit_size)).ravel()
