"""The coverage of the bounds that `assess` and `certify` report, where losses are skewed.

    python benchmarks/skewed.py

It takes about twenty minutes on two cores. `certify`'s clock counts scenarios.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import jackgap
from counted_clock import Budget, assessed, certified
from harness import REFERENCE_CASE, size, table, verdict
from skewed_problems import Lottery, families, heavier_families, pareto

SEED = 100_000
#: Every problem gets the first number of runs. One that covers less than the share gets the next.
ROUNDS = size(((100, 0.97), (400, 0.94), (1600, 0)), ((1, 0),))


def by_assess(sampling, n, r, estimator, model, seed):
    """Whether the upper limit, the lower one and mrp's own hold, and whether each is warned of."""
    _, quoted = assessed(model, model.candidate, sampling, n, r, estimator, 0.95, seed)
    uppers = quoted.upper[0], np.inf, quoted.estimates["mrp"].upper[0]
    return *(upper >= model.gap - 1e-9 for upper in uppers), quoted.is_heavy[0], False


def by_certify(budget, model, seed):
    found, runs = certified(model, budget, seed)
    run = next(run for run in runs if run.digest == found.run.digest)
    slacks = (
        found.upper - model.gap,
        model.gap - found.lower,
        run.estimators["mrp"].upper - model.gap,
    )
    heavy = [warning for warning in found.warnings if warning.code == "heavy-tail"]
    warned = any(w in run.warnings for w in heavy), any(w not in run.warnings for w in heavy)
    return *(slack >= -1e-9 for slack in slacks), *warned


#: Each procedure, and whether it has a lower limit.
SETTINGS = {
    "`assess`, 40 x 100": (partial(by_assess, "iid", 100, 40, "adaptive"), False),
    "`assess`, 10 x 400, `varied-lhs`": (partial(by_assess, "varied-lhs", 400, 10, "mrp"), False),
    "`certify`, 10,000, independent": (partial(by_certify, Budget(10_000, False)), True),
    "`certify`, 10,000": (partial(by_certify, Budget(10_000)), True),
    "`certify`, 100,000": (partial(by_certify, Budget(100_000)), True),
}


def outcomes(procedure, rounds, model):
    rows = []
    with threadpool_limits(1):
        for runs, doubtful in rounds:
            rows += [procedure(model, SEED + k) for k in range(len(rows), runs)]
            if np.mean(rows, axis=0)[:2].min() >= doubtful:
                break
    return np.array(rows)


def measured(pool, setting, family, rounds=ROUNDS):
    procedure, has_lower = setting
    models = (family.problems + family.mirrored * has_lower)[:: size(1, 5)]
    return list(pool.map(partial(outcomes, procedure, rounds), models))


def coverage_table(pool):
    """The lowest coverage of the upper limit, in brackets of mrp's own, and of the lower limit."""
    rows, lowest = [], np.ones(2)
    for name, family in families().items():
        rows.append([name])
        for setting in SETTINGS.values():
            means = [runs.mean(axis=0) for runs in measured(pool, setting, family)]
            upper, lower, plain = np.min(means, axis=0)[:3]
            lowest = np.minimum(lowest, [upper, lower])
            rows[-1].append(f"{upper:.3f} ({plain:.2f})" + f", {lower:.3f}" * setting[1])
    for limit, coverage in zip(("upper", "lower"), lowest, strict=True):
        verdict(f"lowest coverage of the {limit} limit", coverage, at_least=0.92)
    return table(["family", *SETTINGS], rows)


def warning_table(pool):
    """The lowest coverage of either limit, and the share of all misses that carry a warning."""
    rows = []
    for name, family in heavier_families().items():
        rows.append([name])
        for title, setting in SETTINGS.items():
            each = measured(pool, setting, family, [(size(200, 1), 0)])
            runs = np.concatenate(each)
            warned = runs[:, 3:][~runs[:, :2]]
            share = warned.mean() if len(warned) else 1.0
            verdict(f"{name}, {title}: share of the misses that are warned of", share, at_least=0.9)
            lowest = min(own[:, :2].mean(axis=0).min() for own in each)
            rows[-1].append(f"{lowest:.2f}; {warned.sum()} of {len(warned)}")
    return table(["family", *SETTINGS], rows)


def price_of_a_light_tail():
    """Against the same runs with no allowance, which a table of their values gives."""
    study = jackgap.study("etf14", **REFERENCE_CASE, runs=size(2000, 4), workers=0, quiet=True)
    values = {name: own.ravel() for name, own in study.values.items() if "influence" not in name}
    values["run"] = np.repeat(np.arange(study.runs), study.inputs["r"])
    plain = jackgap.load(values, true_gap=study.true_gap)
    ratio = study.quoted.mean_upper / plain.quoted.mean_upper
    verdict("reference case: mean quoted limit, over that with no allowance", ratio, at_most=1.1)


def close_call():
    """Where every sample may return the candidate, whose own cost has no tail to see."""
    model = Lottery(partial(pareto, 1.4), 0, 0.98)
    for r in (10, 20):
        procedure = partial(by_assess, "varied-lhs", 400, r, "mrp")
        coverage = outcomes(procedure, [(size(1000, 1), 0)], model)[:, 0].mean()
        verdict(f"a cheap Pareto 1.4 lottery, {r} x 400, `varied-lhs`: coverage", coverage)


def main():
    price_of_a_light_tail()
    close_call()
    with ProcessPoolExecutor(2) as pool:
        print(coverage_table(pool), flush=True)
        print(warning_table(pool))


if __name__ == "__main__":
    main()
