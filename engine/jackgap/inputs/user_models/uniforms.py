"""Test that a user's `from_uniform` and `sample` have the same distribution.

The test is the two-sample Kolmogorov-Smirnov test, on columns and on random projections of them.
"""

import numpy as np

from jackgap.errors import InputError
from jackgap.models.base import as_sample
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained

#: The maximum size of each of the two samples.
MAX_DRAWS = 20_000
#: The maximum number of values in each sample.
MAX_NUMBERS = 2_000_000
#: The maximum number of columns that are compared.
MAX_COLUMNS = 50
#: The number of random linear combinations of the columns that are compared too.
PROJECTIONS = 8
#: The chance that one comparison raises a false alarm.
FALSE_ALARM = 1e-9


def check_from_uniform(model: StochasticProgram) -> str | None:
    """Return a warning if `from_uniform` and `sample` differ in distribution, and else None."""
    if not (model.has_user_sampler and model.dimension):
        return None
    rng = stream(0, Purpose.CHECK, 1)
    count = min(max(1000, min(MAX_DRAWS, MAX_NUMBERS // model.dimension)), model.max_sample_size)
    with explained(InputError, "the model"):
        mapped = model.from_uniform(rng.random((count, model.dimension)))
        both = [model.sample(rng, count), as_sample(mapped, count)]
    table = np.concatenate(both).reshape(2 * count, -1)[:, :MAX_COLUMNS]
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    if table.shape[1] > 1:
        directions = rng.standard_normal((table.shape[1], PROJECTIONS))
        table = np.column_stack([table, table.sum(axis=1), table @ directions])
    # Kolmogorov and Smirnov's distance. Two formulas may give one outcome in other last digits.
    allowed = np.sqrt(np.log(2 / FALSE_ALARM) / count)
    for column in table.T:
        first, second = np.sort(column.reshape(2, count))
        for one, other in ((first, second), (second, first)):
            behind = np.searchsorted(other, one + 1e-6, side="right")
            if (np.arange(1, count + 1) - behind).max() > allowed * count:
                return (
                    "`from_uniform` gives another distribution than `sample`, so only `sample` "
                    "was used. Correct whichever is wrong: stratified samples give tighter bounds."
                )
    return None
