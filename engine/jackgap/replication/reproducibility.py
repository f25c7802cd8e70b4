"""The reproducibility check: does a user's model compute on a worker what it does in the client?

The client records what the model draws and solves on one small sample. Each worker repeats that
before its values count, which catches a model that reads a file or a setting which differs there.
"""

import threading
import time
import uuid
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from jackgap.arrays import Floats, Indices, extreme_rows
from jackgap.errors import JackgapError
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import limited
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.precision import allowance

#: Scenarios that are solved, and that are drawn to tell a sampler's randomness.
SOLVED, DRAWN = 12, 1000
QUICK_SECONDS, MOST_NUMBERS = 0.003, 300_000
#: The seconds after which a check's integer solve settles for the bound that it has.
CHECK_SECONDS = 0.5
#: An integer program may prove nothing on many scenarios in that time, so it gets fewer.
SOLVED_WITH_INTEGERS = 2
#: A process remembers the outcomes of this many checks.
REMEMBERED = 16

_breaches: dict[str, str | None] = {}
_lock = threading.Lock()


def _summary(sample: Floats) -> Floats:
    """Return the least, mean and greatest value of each column of a sample."""
    table = sample.reshape(len(sample), -1)
    return np.array([table.min(axis=0), table.mean(axis=0), table.max(axis=0)], dtype=float)


@dataclass(frozen=True)
class ReproducibilityCheck:
    """What a model computes on one small sample."""

    #: Of what `sample` and `from_uniform` draw, and of the observations.
    summaries: dict[str, Floats]
    x: Floats
    values: dict[str, float]
    slack: float
    #: How many scenarios are drawn, and which of them are solved.
    count: int
    rows: Indices
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, model: StochasticProgram, like: Self | None = None) -> Self:
        """Record the check. With ``like``, solve its scenarios, and evaluate its decision."""
        model = model.with_smallest_trees()
        began, count = time.perf_counter(), like.count if like else DRAWN
        drawn = {"sample": model.sample(stream(0, Purpose.CHECK), count)}
        # A larger sample holds rarer events, so draw one where that costs little.
        if not like and time.perf_counter() - began < QUICK_SECONDS:
            count *= min(100, max(1, MOST_NUMBERS // drawn["sample"].size))
            count = max(DRAWN, min(count, model.max_sample_size))
            drawn = {"sample": model.sample(stream(0, Purpose.CHECK), count)}
        if model.dimension is not None:
            uniforms = stream(0, Purpose.CHECK).random((SOLVED, model.dimension))
            drawn["from_uniform"] = model.from_uniform(uniforms)
        if model.observations is not None:
            drawn["observations"] = np.asarray(model.observations)
        few = SOLVED_WITH_INTEGERS if model.integer_names else SOLVED
        rows = like.rows if like else np.append(np.arange(few), extreme_rows(drawn["sample"], few))
        sample = drawn["sample"][rows]
        with limited(soft=CHECK_SECONDS, gap=0.0):
            (best,) = model.solve_subsets(sample, [np.arange(len(sample))])
        x = like.x if like else best.x
        values = {"optimal value": best.value}
        # A policy may be infeasible with any first-stage decision but the candidate.
        with limited(soft=CHECK_SECONDS, gap=0.0) as log:
            if not model.evaluates_policy:
                values["value of a decision"] = model.mean_value(x, sample)
        summaries = {name: _summary(rows) for name, rows in drawn.items()}
        return cls(summaries, x, values, best.slack + log.evaluation_slack, count, rows)

    def breach_by(self, model: StochasticProgram) -> str | None:
        """Repeat the check on ``model``, and describe what comes out differently, if anything."""
        model.forget_scenarios()
        other = ReproducibilityCheck.of(model, self)
        for name, expected in self.summaries.items():
            summary = other.summaries.get(name, np.empty(0))
            if (
                summary.shape != expected.shape
                or (abs(summary - expected) > 1e-9 * abs(expected).max(0)).any()
            ):
                return f"`{name}` gives other scenarios"
        for name, value in self.values.items():
            allowed = allowance(2 * model.tolerance, value, slack=self.slack + other.slack)
            if not abs(other.values[name] - value) <= allowed:
                return (
                    f"the {name} on a small sample is {other.values[name]:.10g}, not {value:.10g}"
                )
        return None


class CheckedWork:
    """Work for a worker, whose copy of a user's model must first pass the client's check."""

    model: StochasticProgram
    check: ReproducibilityCheck | None

    def verify(self) -> None:
        """Raise if the model fails the check, which runs once in each process."""
        if not self.check:
            return
        with _lock, explained(JackgapError):
            if (token := self.check.token) not in _breaches:
                _breaches[token] = self.check.breach_by(self.model)
                if len(_breaches) > REMEMBERED:
                    del _breaches[next(iter(_breaches))]
            breach = _breaches[token]
        if breach:
            raise JackgapError(
                "the model computes something else on a worker than in the client: "
                f"{breach}. It may depend on a file, an environment variable, or a setting "
                "of an imported module. Keep such data in the model itself, or use --workers 0."
            )


def reproducibility_check_for(model: StochasticProgram) -> ReproducibilityCheck | None:
    """Record the check for a model that runs a user's code. Built-in models need none."""
    with explained(JackgapError):
        return ReproducibilityCheck.of(model) if model.runs_user_code else None
