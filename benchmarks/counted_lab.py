"""`certify`'s own decisions, on a clock that counts scenarios, so that a run can be repeated.

The samples, the solves and the estimators are the engine's. Only the seconds are replaced.
"""

from typing import NamedTuple

from jackgap.certifier.lab import Limit
from jackgap.certifier.looks import looked
from jackgap.certifier.terms import Terms
from jackgap.procedures.registry import estimators_named
from jackgap.reducer.estimates import Tuning
from jackgap.reducer.quoting import quote
from jackgap.reducer.values import Values
from jackgap.replication.errands import Gain
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator
from jackgap.replication.tail import influence_count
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


def assessed(model, x, sampling, n, r, estimator, confidence, seed, runs=1):
    """The values of some runs of `assess`, and what it quotes in each."""
    (chosen,) = estimators_named([estimator])
    plan = Plan(n, r, seed, chosen.parts, sampling, influences=influence_count(n, r))
    rows = Replicator(model, plan, x)(range(runs * r))
    values = Values(plan, rows.reshape(runs, r, -1), model.maximise, model.tolerance)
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
        rows, is_test = errand(range(count)), isinstance(errand, Gain)
        rows[:, -1] = (Budget.FIXED + errand.n) / 3 if is_test else self.budget.cost(errand.n)
        self.clock += rows[:, -1].sum()
        return rows

    def assess(self, design, x, seed, name):
        settings = design.sampling, design.n, design.r, design.estimator, design.confidence
        values, quoted = assessed(self.model, x, *settings, seed)
        self.clock += design.r * self.budget.cost(design.n, values.plan.parts)
        self.lead, plain = str(quoted.lead[0]), quoted.estimates["mrp"]
        self.plain_upper, self.precision = plain.upper[0], values.precision
        self.is_heavy = quoted.is_heavy[0]
        value = values["candidate"].mean()
        return Limit(quoted.upper[0], plain.estimate[0], plain.standard_error[0], value)


def certified(model, budget, seed, tolerance=None):
    lab = CountedLab(model, budget)
    terms = Terms(model.candidate, budget.units, 0.95, tolerance, seed, False, budget.is_stratified)
    return looked(lab, terms, Journal()), lab
