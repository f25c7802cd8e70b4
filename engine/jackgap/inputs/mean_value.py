"""The mean-value candidate: the optimal solution with the random data fixed at their means."""

import numpy as np

from jackgap.arrays import Floats, has_whole_column
from jackgap.errors import InputError, SolveError
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.sampling import draw
from jackgap.replication.schemes import IID, LHS
from jackgap.results import MEAN_VALUE

#: The maximum number of scenarios that are averaged for a mean that is not known exactly.
MAX_SCENARIOS = 2**18
#: The maximum number of values in that sample.
MAX_NUMBERS = 20_000_000
WHOLE_NUMBERS = (
    "Some numbers of a scenario are whole, and their mean was taken. If they are labels, such as "
    "rows of a table, that is not the mean scenario: let the sampler return the data themselves."
)


def solve_mean_value_problem(model: StochasticProgram, warnings: list[str]) -> Floats:
    """Solve the expected-value problem. Variables that a candidate may omit are left as NaN."""
    doubts = []
    try:
        with explained(InputError):
            if (x := model.expected_value_solution()) is None:
                sample = _large_sample(model)
                doubts = [WHOLE_NUMBERS] * bool(model.runs_user_code and has_whole_column(sample))
                x = model.solve(sample.mean(axis=0, keepdims=True)).x
    except (SolveError, InputError) as error:
        cause = f"--candidate {MEAN_VALUE}: the mean scenario cannot be solved: {error}"
        raise InputError(" ".join([cause, *doubts])) from error
    warnings += doubts
    return np.where(np.isin(model.names, model.optional_names), np.nan, x)


def _large_sample(model: StochasticProgram) -> Floats:
    """Draw a fixed large sample to average, by Latin hypercube if the model allows."""
    rng = stream(0, Purpose.AUXILIARY)
    size = min(MAX_SCENARIOS, max(1000, MAX_NUMBERS // model.sample(rng, 4)[0].size))
    return draw(model, rng, size, LHS if model.dimension else IID)
