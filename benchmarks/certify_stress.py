"""The coverage and tightness of `certify` on the stress set, at small budgets.

    python benchmarks/certify_stress.py

It takes about half an hour on two cores. Its clock counts scenarios, so the load does not matter.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from counted_lab import Budget, assessed, certified
from grid import excess_ratios, settings_within
from harness import QUICK, size, table, verdict
from jackgap.certifier.terms import Tolerance
from stress_models import models

#: The constants were fixed on lower seeds.
FIRST_SEED, SEEDS_AT_ONCE = 100_000, size(25, 1)
#: Every problem gets the first number of runs. One that covers less than the share gets the next.
ROUNDS = size(((250, 0.95), (1000, 0.94), (4000, 0)), ((1, 0),))
#: These are small, and the hardest. Of the others, each setting takes a different part.
WHOLE_FAMILIES = ("a rare loss", "a resonant jump")


class Setting(NamedTuple):
    budget: Budget
    has_tolerance: bool
    part: slice

    def problems(self):
        every = [(family, model) for family, own in models().items() for model in own]
        whole = [pair for pair in every if pair[0] in WHOLE_FAMILIES]
        chosen = [pair for pair in every if pair not in whole][self.part] + whole
        return [pair for pair in chosen if pair[1].gap or not self.has_tolerance][:: size(1, 60)]


SMALL, PLAIN = Budget(5000), Budget(5000, is_stratified=False)
SETTINGS = {
    "5,000 scenarios": Setting(SMALL, False, slice(0, None, 3)),
    "5,000, independent samples only": Setting(PLAIN, False, slice(1, None, 3)),
    "40,000, tolerance at the gap": Setting(Budget(40_000), True, slice(2, None, 3)),
    "the same, independent only": Setting(Budget(40_000, False), True, slice(0, None, 5)),
    "40,000 scenarios": Setting(Budget(40_000), False, slice(1, None, 5)),
    "only small problems": Setting(Budget(400_000, False, 4, 8), False, slice(2, None, 5)),
}


def outcomes(name, numbers, first):
    """Some runs by problems by: each limit holds; the excess, and mrp's; the jackknife is planned,
    and quoted; the lower limit is over half the gap.
    """
    setting, rows = SETTINGS[name], []
    problems = setting.problems()
    with threadpool_limits(1):
        for seed in range(first, first + SEEDS_AT_ONCE):
            for _, model in (problems[k] for k in numbers):
                tolerance = Tolerance(model.gap) if setting.has_tolerance else None
                found, lab = certified(model, setting.budget, seed, tolerance)
                slack = found.upper - model.gap, model.gap - found.lower
                holds = [own >= -lab.precision for own in slack]
                jackknife = found.design.estimator != "mrp", lab.lead != "mrp"
                excesses = abs(slack[0]), abs(lab.plain_upper - model.gap)
                rows.append([*holds, *excesses, *jackknife, found.lower > model.gap / 2])
    return np.reshape(rows, (SEEDS_AT_ONCE, len(numbers), -1))


def measured(pool, name):
    """For each problem, the means of `outcomes`."""
    numbers = np.arange(len(SETTINGS[name].problems()))
    sums, counts, done = np.zeros((len(numbers), 7)), np.zeros((len(numbers), 1)), 0
    for runs, doubtful in ROUNDS:
        firsts = range(FIRST_SEED + done, FIRST_SEED + runs, SEEDS_AT_ONCE) if len(numbers) else ()
        for rows in pool.map(partial(outcomes, name, numbers), firsts):
            sums[numbers] += rows.sum(axis=0)
        counts[numbers] = done = runs
        numbers = numbers[(sums / counts)[numbers, :2].min(axis=1) < doubtful]
    return sums / counts


def coverage_of_mrp(name, number):
    """With `assess`'s default of 40 independent samples, as large as the budget allows."""
    budget, (_, model) = SETTINGS[name].budget, SETTINGS[name].problems()[number]
    own = next(s for s in settings_within(budget.cost, budget.units) if s[::2] == ("iid", 40))
    values, quoted = assessed(model, model.candidate, *own, 0.95, FIRST_SEED, size(1000, 1))
    return np.mean(quoted.upper >= model.gap - values.precision)


def grid_row(name, own):
    """For each problem, the coverage and the mean excess of one setting of `assess`."""
    problems, rows = SETTINGS[name].problems(), []
    with threadpool_limits(1):
        for seed in range(FIRST_SEED, FIRST_SEED + size(10, 1)):
            for _, model in problems:
                runs = size(max(4, 120 // own[2]), 1)
                values, quoted = assessed(model, model.candidate, *own, 0.95, seed, runs)
                slack = quoted.upper - model.gap
                rows.append([np.mean(slack >= -values.precision), np.abs(slack).mean()])
    return np.reshape(rows, (-1, len(problems), 2)).mean(axis=0)


def report(pool, name):
    setting, means = SETTINGS[name], measured(pool, name)
    low = np.flatnonzero(means[:, :2].min(axis=1) < 0.93)
    excused = low[np.array(list(pool.map(partial(coverage_of_mrp, name), low))) < 0.93]
    upper, lower = np.delete(means, [] if QUICK else excused, axis=0)[:, :2].min(axis=0)
    for limit, lowest in (("upper", upper), ("lower", lower)):
        verdict(f"{name}: lowest coverage of the {limit} limit", lowest, at_least=0.93)
    failures = Counter(setting.problems()[k][0] for k in low if k not in excused)
    if failures:
        print(f"       under 0.93: {dict(failures)}")
    row = [name, f"{len(means) - len(excused)} of {len(means)}", f"{upper:.3f}", f"{lower:.3f}"]
    row.append(f"{means[:, 6].mean():.0%}")
    if setting.has_tolerance:
        return [*row, "", ""]
    budget = setting.budget
    own = settings_within(budget.cost, budget.units, is_stratified=budget.is_stratified)
    ratios = excess_ratios(means[:, 2], np.array(list(pool.map(partial(grid_row, name), own))))
    verdict(f"{name}: excess over the grid's best that covers", ratios[0], at_most=1.5)
    planned, quoted = means[:, 4:6].mean(axis=0)
    if planned:
        gain = 1 - np.exp(np.log((means[:, 2] + 1e-9) / (means[:, 3] + 1e-9)).mean())
        print(
            f"       the jackknife is planned in {planned:.0%} of the runs and quoted in "
            f"{quoted:.1%}, which takes {gain:.1%} off the excess"
        )
    return [*row, *(f"{ratio:.2f}" for ratio in ratios)]


def main():
    with ProcessPoolExecutor(2) as pool:
        rows = [report(pool, name) for name in SETTINGS]
    header = ["budget", "problems", "upper limit", "lower limit", "lower over half the gap"]
    header += ["excess", "against any setting"]
    print(f"\n{table(header, rows)}")


if __name__ == "__main__":
    main()
