"""`certify`'s own decisions, on a clock that counts scenarios, so that a run can be repeated.

The samples are the engine's. They are kept, since many problems ask for the same ones.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jackgap.certifier.lab import Limit
from jackgap.certifier.looks import looked
from jackgap.certifier.terms import Terms
from jackgap.kernel.series import EDGE
from jackgap.models.streams import Purpose, stream
from jackgap.procedures.registry import estimators_named
from jackgap.reducer.estimates import Tuning
from jackgap.reducer.quoting import quote
from jackgap.reducer.values import Values
from jackgap.replication.errands import Gain, Solve
from jackgap.replication.plan import Plan
from jackgap.replication.sampling import SCHEMES, sized
from jackgap.store.journal import Journal


class Budget(NamedTuple):
    """A solve costs ``FIXED + n + (n / knee)^power``, an evaluation a third of ``FIXED + n``."""

    units: float
    is_stratified: bool = True
    power: float = 0
    knee: float = 1

    FIXED = 10

    def cost(self, n, parts=1, _scheme=None):
        sizes = [n // k for k in (1, 2, 4) if k <= parts for _ in range(k)]
        return sum(self.FIXED + m + bool(self.power) * (m / self.knee) ** self.power for m in sizes)


@lru_cache(20_000)
def uniforms(scheme, n, dimension, key):
    rng = stream(*key)
    points = rng.random((n, dimension)) if scheme == "iid" else SCHEMES[scheme](rng, n, dimension)
    return points.clip(EDGE, 1 - EDGE)


cached_size = lru_cache(20_000)(sized)


@lru_cache(5000)
def scenarios(kind, member, scheme, n, key):
    model = kind(member, 0, 0)
    return model.from_uniform(uniforms(scheme, n, model.dimension, key))


def sample_of(model, scheme, n, *key):
    return scenarios(type(model), model.member, scheme, n, key)


def assessed(model, x, sampling, n, r, estimator, confidence, seed, runs=1):
    """The values of some runs of `assess`, and what it quotes in each."""
    (chosen,), rows = estimators_named([estimator]), []
    for place in np.ndindex(runs, r):
        scheme, size = cached_size(sampling, n, chosen.parts, seed, *place)
        sample = sample_of(model, scheme, size, seed, Purpose.ASSESSMENT, *place)
        blocks = (
            [sample] if chosen.parts == 1 else [b for k in (1, 2, 4) for b in np.split(sample, k)]
        )
        optima = [model.solve(block).value for block in blocks]
        rows.append([*optima, model.mean_value(x, sample), 0, 0, 0])
    plan = Plan(n, r, seed, chosen.parts, sampling)
    values = Values(plan, np.reshape(rows, (runs, r, -1)), False, model.tolerance)
    return values, quote(values, [chosen], Tuning(confidence))


class CountedLab:
    overhead, lead = 0.0, None

    def __init__(self, model, budget):
        self.model, self.budget, self.clock = model, budget, 0.0

    def now(self):
        return self.clock

    def skip_to(self, moment):
        pass

    def expect(self, seconds):
        pass

    def threads(self, schemes):
        return 1

    def is_remote(self):
        return False

    def most_scenarios(self, threads):
        return 2**20

    def run(self, errand, count, each, label):
        model, cost, rows = self.model, self.budget.cost(errand.n), []
        for k in range(count):
            scheme, size = cached_size(errand.sampling, errand.n, 1, errand.seed, errand.n, k)
            sample = sample_of(model, scheme, size, errand.seed, Purpose.SOLUTIONS, errand.n, k)
            if isinstance(errand, Solve):
                rows.append([*model.solve(sample).x, size, cost])
                continue
            if isinstance(errand, Gain):
                cost = (Budget.FIXED + errand.n) / 3
                other = model.mean_value(errand.rival, sample)
            else:
                other = model.solve(sample).value
            rows.append([model.mean_value(errand.candidate, sample) - other, cost])
        self.clock += count * cost
        return np.array(rows)

    def assess(self, design, x, seed, name):
        settings = design.sampling, design.n, design.r, design.estimator, design.confidence
        values, quoted = assessed(self.model, x, *settings, seed)
        self.clock += design.r * self.budget.cost(design.n, values.plan.parts)
        self.lead, plain = str(quoted.lead[0]), quoted.estimates["mrp"]
        self.plain_upper, self.precision = plain.upper[0], values.precision
        value = values["candidate"].mean()
        return Limit(quoted.upper[0], plain.estimate[0], plain.standard_error[0], value)


def certified(model, budget, seed, tolerance=None):
    lab = CountedLab(model, budget)
    terms = Terms(model.candidate, budget.units, 0.95, tolerance, seed, False, budget.is_stratified)
    return looked(lab, terms, Journal()), lab
