"""`certify` on a clock that counts scenarios, so that a run can be repeated on any machine.

All of the command's own code runs. Only `time.perf_counter` is replaced, by a count that the model
advances whenever it solves or compares.
"""

from contextlib import nullcontext
from typing import NamedTuple
from unittest import mock

import jackgap
from jackgap.commands import certify as command
from jackgap.commands.job_setup import ModelAndCandidate
from jackgap.commands.options import CertifyOptions
from jackgap.commands.settings import Settings
from jackgap.models.user_program import UserProgram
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

    def charge(self, units, task, n):
        self.clock += units

    def solve(self, sample):
        self.charge(self.budget.cost(len(sample)), "solve", len(sample))
        return super().solve(sample)

    def solve_beside(self, candidate, sample, subsets):
        self.charge(sum(self.budget.cost(len(rows)) for rows in subsets), "gap", len(sample))
        return super().solve_beside(candidate, sample, subsets)

    def paired_gains(self, candidate, challenger, sample):
        self.charge((Budget.FIXED + len(sample)) / 3, "comparison", len(sample))
        return super().paired_gains(candidate, challenger, sample)

    def largest_sample(self, memory):
        return self.max_sample_size


def assessed(model, x, sampling, n, r, estimator, confidence, seed, runs=1):
    """The values of some runs of `assess`, and the bound that it reports in each."""
    (chosen,) = estimators_named([estimator])
    plan = Plan(n, r, seed, chosen.parts, sampling, influences=influence_count(n, r))
    rows = Replicator(UserProgram(model, None), plan, x)(range(runs * r))
    values = Values(plan, rows.reshape(runs, r, -1), model.maximise, model.tolerance)
    return values, choose_bound(values, [chosen], EstimatorSettings(confidence))


def certified(model, budget, seed, tolerance=None) -> tuple[jackgap.Certificate, list]:
    """The certificate of ``model.candidate``, and the assessment of each of its analyses."""
    metered, runs, summarise = Metered(model, budget), [], command.summarise
    options = {"time": budget.units, "seed": seed, "tolerance": tolerance, "no_exact": True}
    settings = Settings(CertifyOptions, options | {"workers": 0, "quiet": True})

    def kept(*arguments):
        runs.append(summarise(*arguments))
        return runs[-1]

    with (
        mock.patch("time.perf_counter", lambda: metered.clock),
        # The command holds the threads at one already, and asking again is most of a short run.
        mock.patch("jackgap_cluster.inline.threadpool_limits", nullcontext),
        mock.patch.object(command, "summarise", kept),
    ):
        return command.run_certify(
            model, settings, ModelAndCandidate(metered, model.candidate, [])
        ), runs
