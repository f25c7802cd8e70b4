"""The coverage of the limit that `assess` quotes, on problems that are hard for a jackknife.

    python benchmarks/stress.py

It takes about twenty minutes on two cores. The samples are the engine's own, and the values
go through its reducer. Only the solves are done here, for thousands of samples at once. They give
no losses of single scenarios, so the limit has no allowance for the tail. That could only raise it.
"""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import jackgap
from harness import REFERENCE_CASE, machine, size, table, verdict
from jackgap.models.streams import Purpose, stream
from jackgap.procedures.jackknife import Splits
from jackgap.procedures.registry import estimators_named
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.reported import choose_bound
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.sampling import draw, shuffled_rows
from jackgap.replication.schemes import SCHEMES
from stress_problems import DIMENSION, families

#: The rule was fixed on the runs of seed 0, and on these families alone.
SEED = 1
TUNING_FAMILIES = ("lognormal demand", "Pareto demand", "discrete demand", "long shots")
RUNS, SCENARIOS_AT_ONCE, TOLERANCE = size(1000, 4), 1_000_000, 1e-10


class Case(NamedTuple):
    sampling: str
    n: int
    r: int = 40
    splits: int = 0

    @property
    def plan(self):
        return Plan(
            self.n,
            self.r,
            SEED,
            sampling=self.sampling,
            steps=(Splits(self.splits),) * bool(self.splits),
        )

    @property
    def estimators(self):
        return ["mrp", "jackknife", "adaptive", *["calibrated"] * bool(self.splits)]


SETTINGS = {
    "iid": [Case("iid", n) for n in (40, 100, 200)],
    "antithetic": [Case("antithetic", n) for n in (40, 104, 200)],
    "lhs": [Case("lhs", n) for n in (40, 100, 200)],
    "sobol": [Case("sobol", n) for n in (32, 128, 256)],
    "iid, `--splits 6`": [Case("iid", n, splits=6) for n in (40, 100, 200)],
    "antithetic, `--splits 6`": [Case("antithetic", n, splits=6) for n in (40, 104, 200)],
    "iid, n = 1,000": [Case("iid", 1000)],
    "iid, r = 30": [Case("iid", 100, 30), Case("iid", 100, 30, 6)],
    "iid, r = 100": [Case("iid", 100, 100), Case("iid", 100, 100, 6)],
    "iid, r = 400": [Case("iid", 100, 400)],
}


class Uniforms(jackgap.Model):
    """The first lognormal problem, as a user would write it. Its scenarios are uniform numbers."""

    names, maximise, tolerance, dimension = ("x",), False, TOLERANCE, DIMENSION

    def sample(self, rng, n):
        return rng.random((n, DIMENSION))

    def from_uniform(self, uniforms):
        return uniforms

    def evaluate(self, x, sample):
        return x[0] + 4 * np.maximum(self.demand(sample) - x[0], 0)

    def solve(self, sample):
        value, x = min((self.mean_value([x], sample), x) for x in self.demand(sample))
        return jackgap.Optimum(value, x)

    def demand(self, sample):
        from scipy.special import ndtri

        return np.exp(0.3 * ndtri(sample[:, 0]))


def samples(case, runs, seed):
    """The uniform numbers of some runs, and the row orders of their partitions."""
    model, uniforms, orders = Uniforms(), [], []
    for place in ((run, replication) for run in runs for replication in range(case.r)):
        rng = stream(seed, Purpose.ASSESSMENT, *place)
        uniforms.append(draw(model, rng, case.n, SCHEMES[case.sampling]))
        orders.append([np.arange(case.n)])
        if case.splits:
            rng = stream(seed, Purpose.SPLITS, *place)
            orders[-1] += [
                shuffled_rows(rng, case.n, SCHEMES[case.sampling]) for _ in range(case.splits - 1)
            ]
    return np.array(uniforms), np.array(orders)


def as_values(case, optima, candidate):
    partitions = optima[:, 1:].reshape(len(optima), -1, 6)
    means = [partitions[..., :2].mean(axis=(1, 2)), partitions[..., 2:].mean(axis=(1, 2))]
    columns = [optima[:, :7], candidate, *means * bool(case.splits), np.zeros((len(optima), 3))]
    rows = np.column_stack(columns)
    return Values(case.plan, rows.reshape(-1, case.r, rows.shape[1]), False, TOLERANCE)


def solved(case, seed=SEED):
    """Some runs at a time: each problem's family and number, its values and its true gap."""
    every, step = families(), max(1, SCENARIOS_AT_ONCE // (case.n * case.r))
    for first in range(0, RUNS, step):
        drawn = samples(case, range(first, min(first + step, RUNS)), seed)
        for family, members in every.items():
            problems = (problem for member in members for problem in member.solve(*drawn))
            for number, (optima, candidate, gap) in enumerate(problems):
                yield (family, number), as_values(case, optima, candidate), gap


def coverages(case):
    """For each problem, the coverage of mrp, of the last estimator and of the quoted limit, and
    the share of runs in which that is a corrected one.
    """
    sums = defaultdict(lambda: np.zeros(4))
    with threadpool_limits(1):
        for problem, values, gap in solved(case):
            quoted = choose_bound(values, estimators_named(case.estimators), EstimatorSettings())
            uppers = [quoted.estimates[name].upper for name in ("mrp", case.estimators[-1])]
            covered = np.array([*uppers, quoted.upper]) >= gap - values.precision
            sums[problem] += [*covered.sum(axis=1), np.sum(quoted.lead != "mrp")]
    return [(family, total / RUNS) for (family, _), total in sums.items()]


def difference_from_the_engine(case):
    """The largest difference between the values of one run, as solved here and by the engine."""
    _, values, _ = next(solved(case))
    _, x, _ = families()[TUNING_FAMILIES[0]][0].candidates[0]
    options = {"n": case.n, "r": case.r, "sampling": case.sampling, "splits": case.splits or None}
    theirs = jackgap.assess(Uniforms(), candidate={"x": x}, seed=SEED, workers=0, **options).values
    return max(
        np.abs(theirs[column][0] - values[column][0]).max() for column in values.plan.columns
    )


def summary(rows):
    """Of the problems on which mrp covers at least 0.93."""
    _, corrected, quoted, share = np.reshape([r for r in rows if r[0] >= 0.93], (-1, 4)).T
    lowest = [f"{own.min(initial=1):.3f} ({np.sum(own < 0.92)})" for own in (corrected, quoted)]
    return [f"{len(quoted):,} of {len(rows):,}", *lowest, f"{share.sum() / max(1, len(share)):.1%}"]


def main():
    cases = [case for own in SETTINGS.values() for case in own[: size(None, 1)]]
    cases.sort(key=lambda case: -case.n * case.r * max(1, case.splits))
    with ProcessPoolExecutor(2) as pool:
        results = dict(zip(cases, pool.map(coverages, cases), strict=True))
    by_family, by_setting = defaultdict(list), defaultdict(list)
    for setting, own in SETTINGS.items():
        for family, row in (pair for case in own for pair in results.get(case, ())):
            by_family[family + "*" * (family in TUNING_FAMILIES)].append(row)
            by_setting[setting].append(row)
    print(f"{RUNS} runs for each problem, on {machine()}.\n")
    header = ["problems", "corrected limit", "quoted limit", "runs that quote a correction"]
    for title, groups in (("family", by_family), ("setting", by_setting)):
        print(table([title, *header], [[name, *summary(rows)] for name, rows in groups.items()]))
    every = np.array([row for rows in by_family.values() for row in rows])
    lowest = every[every[:, 0] >= 0.93, 2].min()
    verdict("lowest coverage of the quoted limit, where mrp covers 0.93", lowest, at_least=0.92)
    differences = [difference_from_the_engine(own[0]) for own in list(SETTINGS.values())[:6]]
    verdict("largest difference from the engine's values", max(differences), at_most=1e-9)
    for splits in (None, 6):
        options = {"runs": size(5000, 4), "seed": SEED, "splits": splits, "quiet": True}
        study = jackgap.study("etf14", **REFERENCE_CASE, **options, workers=size(None, 0))
        verdict(
            f"reference case{', --splits 6' * bool(splits)}: mean quoted limit over mrp's",
            study.quoted.mean_upper / study.estimators["mrp"].mean_upper,
            detail=f"it covers {study.quoted.coverage:.3f}",
        )


if __name__ == "__main__":
    main()
