"""`certify` on a clock that counts scenarios, so that a run can be repeated on any machine.

All of the command's own code runs. Only `time.perf_counter` is replaced, by a count that the model
advances whenever it solves or compares.
"""

from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import jackgap
from jackgap.commands import certify as command
from jackgap.commands import certify_runs
from jackgap.commands.job_setup import ModelAndCandidate
from jackgap.commands.options import CertifyOptions
from jackgap.commands.settings import Settings
from jackgap.models.limits import current_limits
from jackgap.models.user_program import UserProgram
from jackgap.procedures.control_variate import ControlVariate
from jackgap.procedures.registry import estimators_named
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.reported import choose_bound
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator
from jackgap.replication.tail import influence_count


class Budget(NamedTuple):
    """A solve costs ``FIXED + n + (n / knee)^power``, a comparison a third of ``FIXED + n``."""

    units: float
    is_stratified: bool = True
    power: float = 0
    knee: float = 1
    #: What a scenario's gradient costs. With None, the model has no gradients.
    gradient: float | None = None
    #: Whether a solve heeds its deadline. What it leaves undone is then slack, in its gap's units.
    stops: bool = False

    FIXED = 10

    def cost(self, n, parts=1, _scheme=None):
        sizes = [n // k for k in (1, 2, 4) if k <= parts for _ in range(k)]
        return sum(self.FIXED + m + bool(self.power) * (m / self.knee) ** self.power for m in sizes)


class Metered(UserProgram):
    """A model that charges its work to a clock of its own."""

    has_user_sampler = False

    def __init__(self, model, budget):
        super().__init__(model, None)
        self.budget, self.clock = budget, 0.0
        self.dimension = self.dimension if budget.is_stratified else None
        self.why_no_gradients = None if budget.gradient else "they are not wanted"

    def charge(self, units, task, n):
        self.clock += units

    def solve(self, sample):
        self.charge(self.budget.cost(len(sample)), "solve", len(sample))
        return super().solve(sample)

    def solve_beside(self, candidate, sample, subsets):
        cost = sum(self.budget.cost(len(rows)) for rows in subsets)
        mean, optima = super().solve_beside(candidate, sample, subsets)
        if self.budget.stops:
            cost, optima = self._stopped(cost, mean, optima)
        self.charge(cost, "gap", len(sample))
        return mean, optima

    def _stopped(self, cost, mean, optima):
        """Samples with a large gap are slow, so dropping the slow ones would lower the bound."""
        limits, gap = current_limits(), max(mean - optima[0].value, 0.0)
        cost *= 0.3 + 6 * (gap > self.wrapped.gap)
        allowed = min(cost, max(limits.soft - self.clock, Budget.FIXED))
        limits.log.was_stopped |= allowed < cost
        slack = (1 - allowed / cost) * gap / 2
        return allowed, [replace(best, value=best.value - slack, slack=slack) for best in optima]

    def gradients(self, x, sample):
        self.charge(self.budget.gradient * (Budget.FIXED + len(sample)), "gradient", len(sample))
        return super().gradients(x, sample)

    def solve_tilted(self, sample, slope):
        self.charge(self.budget.cost(len(sample)), "tilted", len(sample))
        return super().solve_tilted(sample, slope)

    def paired_gains(self, candidate, challenger, sample):
        self.charge((Budget.FIXED + len(sample)) / 3, "comparison", len(sample))
        return super().paired_gains(candidate, challenger, sample)

    def largest_sample(self, memory):
        return self.max_sample_size


def assessed(model, x, sampling, n, r, estimator, confidence, seed, runs=1, blocks=0):
    """The values of some runs of `assess`, and the bound that it reports in each."""
    (chosen,) = estimators_named([estimator])
    steps = (ControlVariate.of(blocks, 1.0, len(x), n, r),) * bool(blocks)
    plan = Plan(n, r, seed, chosen.parts, sampling, steps=steps, influences=influence_count(n, r))
    rows = Replicator(UserProgram(model, None), plan, x)(range(runs * r))
    values = Values(plan, rows.reshape(runs, r, -1), model.maximise, model.tolerance)
    return values, choose_bound(values, [chosen], EstimatorSettings(confidence))


def certified(model, budget, seed, tolerance=None) -> tuple[jackgap.Certificate, list]:
    """The certificate of ``model.candidate``, and the assessment of each of its rounds."""
    metered, runs, summarise = Metered(model, budget), [], certify_runs.summarise
    options = {"time": budget.units, "seed": seed, "tolerance": tolerance, "no_exact": True}
    settings = Settings(CertifyOptions, options | {"workers": 0, "quiet": True})

    def kept(*arguments):
        runs.append(summarise(*arguments))
        return runs[-1]

    with (
        mock.patch("time.perf_counter", lambda: metered.clock),
        mock.patch("time.process_time", lambda: metered.clock),
        # The command holds the threads at one already, and asking again is most of a short run.
        mock.patch("jackgap_cluster.inline.threadpool_limits", nullcontext),
        mock.patch.object(certify_runs, "summarise", kept),
    ):
        return command.run_certify(
            model, settings, ModelAndCandidate(metered, model.candidate, [])
        ), runs
