"""The candidate that is optimal if everything turns out as expected."""

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError
from jackgap.models.base import Model
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.sampling import draw
from jackgap.results import MEAN_VALUE

#: The scenarios behind a mean that is not known exactly, and the numbers in them.
AVERAGED, MOST_NUMBERS = 2**18, 20_000_000


def mean_value_solution(model: Model) -> Floats:
    """What a candidate need not give is left open."""
    try:
        with explained(InputError):
            x = model.solve_for_the_mean()
            x = model.solve(_mean_scenario(model)).x if x is None else x
    except (SolveError, InputError) as error:
        raise InputError(
            f"--candidate {MEAN_VALUE}: the mean scenario cannot be solved: {error}"
        ) from error
    return np.where(np.isin(model.names, model.optional_names), np.nan, x)


def _mean_scenario(model: Model) -> Floats:
    rng = stream(0, Purpose.AUXILIARY)
    size = min(AVERAGED, max(1000, MOST_NUMBERS // model.sample(rng, 4)[0].size))
    return draw(model, rng, size, "lhs" if model.dimension else "iid").mean(axis=0, keepdims=True)
