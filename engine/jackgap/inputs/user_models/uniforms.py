"""Whether a user's `from_uniform` gives the scenarios that their sampler does."""

import numpy as np

from jackgap.errors import InputError
from jackgap.models.base import as_sample
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained

DRAWN, MOST_NUMBERS, MOST_COLUMNS, MIXTURES = 20_000, 2_000_000, 50, 8
#: The chance that one comparison raises a false alarm.
FALSE_ALARM = 1e-9


def doubt_in_from_uniform(model: StochasticProgram) -> str | None:
    """A warning, if a column or a mixture of columns has another distribution."""
    if not (model.has_user_sampler and model.dimension):
        return None
    rng = stream(0, Purpose.CHECK, 1)
    count = min(max(1000, min(DRAWN, MOST_NUMBERS // model.dimension)), model.max_sample_size)
    with explained(InputError, "the model"):
        mapped = model.from_uniform(rng.random((count, model.dimension)))
        both = [model.sample(rng, count), as_sample(mapped, count)]
    table = np.concatenate(both).reshape(2 * count, -1)[:, :MOST_COLUMNS]
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    if table.shape[1] > 1:
        mixtures = rng.standard_normal((table.shape[1], MIXTURES))
        table = np.column_stack([table, table.sum(axis=1), table @ mixtures])
    # Kolmogorov and Smirnov's distance. Two formulas may give one outcome in other last digits.
    allowed = np.sqrt(np.log(2 / FALSE_ALARM) / count)
    for column in table.T:
        first, second = np.sort(column.reshape(2, count))
        for own, other in ((first, second), (second, first)):
            behind = np.searchsorted(other, own + 1e-6, side="right")
            if (np.arange(1, count + 1) - behind).max() > allowed * count:
                return (
                    "`from_uniform` gives another distribution than `sample`, so only `sample` "
                    "was used. Mend whichever is wrong: stratified samples give tighter limits."
                )
    return None
