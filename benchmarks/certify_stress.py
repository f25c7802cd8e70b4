"""The coverage and tightness of `certify` on the stress set, at small budgets.

    python benchmarks/certify_stress.py [coverage] [control] [tightness] [--brief]

It takes about five hours on two cores, or with --brief, which gives most problems only a few runs,
a quarter of an hour. Its clock counts scenarios, so the load does not matter.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from counted_clock import Budget, assessed, certified
from grid import excess_ratios, settings_within
from harness import QUICK, size, table, verdict
from jackgap.precision import resolution
from jackgap.procedures.jackknife import MRP
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.reported import choose_bound
from stress_models import models

#: The constants were fixed on lower seeds.
FIRST_SEED, SEEDS_AT_ONCE = 100_000, size(4, 1)
#: Every problem gets the first number of runs. One that covers less than the share gets the next.
ROUNDS = size(((200, 0.95), (1000, 0.94), (4000, 0)), ((1, 0),))
CONTROL_ROUNDS = size(((200, 0.95), (800, 0.94), (3000, 0)), ((1, 0),))
if "--brief" in sys.argv and not QUICK:
    ROUNDS = (8, 1.0), (40, 0.95), (160, 0.94), (480, 0)
    CONTROL_ROUNDS = (20, 1.0), (100, 0.95), (480, 0)
#: These are small, and the hardest, so they are whole in every test of coverage.
WHOLE_FAMILIES = ("a rare loss", "a resonant jump")


class Setting(NamedTuple):
    """Each takes a different ``part`` of the problems."""

    budget: Budget
    has_tolerance: bool
    part: slice
    adds_hardest: bool = True

    def problems(self):
        every = [(family, model) for family, own in models().items() for model in own]
        whole = [pair for pair in every if pair[0] in WHOLE_FAMILIES and self.adds_hardest]
        chosen = [pair for pair in every if pair not in whole][self.part] + whole
        return [pair for pair in chosen if pair[1].gap or not self.has_tolerance][:: size(1, 60)]


SMALL, PLAIN = Budget(5000), Budget(5000, is_stratified=False)
SETTINGS = {
    "5,000 scenarios": Setting(SMALL, False, slice(0, None, 3)),
    "5,000, independent samples only": Setting(PLAIN, False, slice(1, None, 3)),
    "40,000, tolerance at the gap": Setting(Budget(40_000), True, slice(2, None, 6)),
    "the same, independent only": Setting(Budget(40_000, False), True, slice(5, None, 12)),
    "40,000 scenarios": Setting(Budget(40_000), False, slice(11, None, 12)),
    "only small problems": Setting(Budget(400_000, False, 4, 8), False, slice(2, None, 8)),
    "40,000, solves stopped": Setting(Budget(40_000, stops=True), False, slice(3, None, 12)),
    "40,000, cheap gradients": Setting(Budget(40_000, gradient=0.05), False, slice(7, None, 12)),
}


def outcomes(setting, numbers, first):
    """Some runs by problems by: each limit holds; the excess; the control variate is
    used, and a solve stopped; the lower limit is over half the gap.
    """
    problems, rows = setting.problems(), []
    with threadpool_limits(1):
        for seed in range(first, first + SEEDS_AT_ONCE):
            for _, model in (problems[k] for k in numbers):
                tolerance = model.gap if setting.has_tolerance else None
                found, _ = certified(model, setting.budget, seed, tolerance)
                precision = resolution(model.tolerance, found.candidate_value.estimate)
                slack = found.upper - model.gap, model.gap - found.lower
                holds = [own >= -precision for own in slack]
                uses = found.run.estimator == "mrp-cv", found.run.stopped > 0
                rows.append([*holds, abs(slack[0]), *uses, found.lower > model.gap / 2])
    return np.reshape(rows, (SEEDS_AT_ONCE, len(numbers), -1))


def measured(pool, setting, rounds):
    """For each problem, the means of `outcomes`."""
    numbers = np.arange(len(setting.problems()))
    sums, counts, done = np.zeros((len(numbers), 6)), np.zeros((len(numbers), 1)), 0
    for runs, doubtful in rounds:
        firsts = range(FIRST_SEED + done, FIRST_SEED + runs, SEEDS_AT_ONCE) if len(numbers) else ()
        for rows in pool.map(partial(outcomes, setting, numbers), firsts):
            sums[numbers] += rows.sum(axis=0)
        counts[numbers] = done = runs
        numbers = numbers[(sums / counts)[numbers, :2].min(axis=1) < doubtful]
    return sums / counts


def coverage_of_mrp(setting, number):
    """With `assess`'s default of 40 independent samples, as large as the budget allows."""
    budget, (_, model) = setting.budget, setting.problems()[number]
    own = next(s for s in settings_within(budget.cost, budget.units) if s[::2] == ("iid", 40))
    values, quoted = assessed(model, model.candidate, *own, 0.95, FIRST_SEED, size(1000, 1))
    return np.mean(quoted.upper >= model.gap - values.precision)


def grid_row(setting, own):
    """For each problem, the coverage and the mean excess of one setting of `assess`."""
    problems, rows = setting.problems(), []
    with threadpool_limits(1):
        for seed in range(FIRST_SEED, FIRST_SEED + size(10, 1)):
            for _, model in problems:
                runs = size(max(4, 120 // own[2]), 1)
                values, quoted = assessed(model, model.candidate, *own, 0.95, seed, runs)
                slack = quoted.upper - model.gap
                rows.append([np.mean(slack >= -values.precision), np.abs(slack).mean()])
    return np.reshape(rows, (-1, len(problems), 2)).mean(axis=0)


def coverage_row(pool, name):
    setting = SETTINGS[name]
    means = measured(pool, setting, ROUNDS)
    low = np.flatnonzero(means[:, :2].min(axis=1) < 0.93)
    excused = low[np.array(list(pool.map(partial(coverage_of_mrp, setting), low))) < 0.93]
    upper, lower = np.delete(means, [] if QUICK else excused, axis=0)[:, :2].min(axis=0)
    for limit, lowest in (("upper", upper), ("lower", lower)):
        verdict(f"{name}: lowest coverage of the {limit} limit", lowest, at_least=0.93)
    if failures := Counter(setting.problems()[k][0] for k in low if k not in excused):
        print(f"       under 0.93: {dict(failures)}")
    counts = f"{len(means) - len(excused)} of {len(means)}"
    return [
        name,
        counts,
        f"{upper:.3f}",
        f"{lower:.3f}",
        *(f"{s:.0%}" for s in means[:, 3:].mean(axis=0)),
    ]


def tightness_row(pool, name):
    """On every fourth of the 462 problems that `stress.py` has."""
    budget, first = SETTINGS[name].budget, list(SETTINGS).index(name) % 4
    setting = Setting(budget, False, slice(first, 462, 4), adds_hardest=False)
    means = measured(pool, setting, [(size(100, 1), 0)])
    own = settings_within(budget.cost, budget.units, is_stratified=budget.is_stratified)
    ratios = excess_ratios(means[:, 2], np.array(list(pool.map(partial(grid_row, setting), own))))
    verdict(f"{name}: excess over the grid's best that covers", ratios[0], at_most=1.5)
    return [name, *(f"{ratio:.2f}" for ratio in ratios)]


def control_coverage(setting, number):
    """The coverage of `assess --estimators mrp-cv` on one problem, and that of mrp beside it."""
    _, model = [(f, m) for f, own in models().items() for m in own][number]
    seed, shares = FIRST_SEED, []
    for runs, doubtful in CONTROL_ROUNDS:
        values, quoted = assessed(model, model.candidate, *setting, "mrp-cv", 0.95, seed, runs, 4)
        plain = choose_bound(values, [MRP], EstimatorSettings())
        shares += [np.array([quoted.upper, plain.upper]) >= model.gap - values.precision]
        if (coverage := np.hstack(shares).mean(axis=1))[0] >= doubtful:
            break
        seed += 1
    return coverage


def control_row(pool, setting):
    """On the whole stress set, with a control sample four times as large as the sample."""
    numbers = range(0, sum(map(len, models().values())), size(1, 100))
    ours, plain = np.array(list(pool.map(partial(control_coverage, setting), numbers))).T
    is_counted = (plain >= 0.93) | (ours >= 0.93) | QUICK
    verdict(f"mrp-cv, {setting}: lowest coverage", ours[is_counted].min(), at_least=0.93)
    counts = f"{is_counted.sum()} of {len(ours)}", np.count_nonzero(ours[is_counted] < 0.93)
    return [*setting, *counts, f"{ours[is_counted].min():.3f}"]


def main():
    parts = {"coverage", "tightness", "control"}
    parts = parts.intersection(sys.argv) or parts
    with ProcessPoolExecutor(2) as pool:
        if "coverage" in parts:
            header = [
                "budget",
                "problems",
                "upper limit",
                "lower limit",
                "mrp-cv used",
                "solves stopped",
                "lower above half the gap",
            ]
            print(table(header, [coverage_row(pool, name) for name in SETTINGS]), flush=True)
        if "control" in parts:
            rows = [control_row(pool, own) for own in (("iid", 400, 10), ("varied-lhs", 400, 10))]
            print(
                table(["sampling", "n", "r", "problems", "under 0.93", "lowest"], rows), flush=True
            )
        if "tightness" in parts:
            header = ["budget", "excess", "median"]
            names = [name for name, setting in SETTINGS.items() if not setting.has_tolerance][:4]
            print(table(header, [tightness_row(pool, name) for name in names]))


if __name__ == "__main__":
    main()
