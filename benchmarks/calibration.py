"""The calibration table: every fixed-sample procedure on problems whose optimum is known.

    python benchmarks/calibration.py FOLDER

It takes about half an hour on two cores. The values are stored in FOLDER, so the same command
resumes, or makes the table again with no solving.
"""

import itertools
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import jackgap
from harness import (
    REFERENCE_CANDIDATE,
    REFERENCE_TARGET,
    machine,
    public_data,
    replicator,
    size,
    table,
)

RUNS, RESAMPLES = size((1000, 200), (4, 20))
#: The constants of `calibrated` were fixed on the runs of seed 0, so the table uses other runs.
SEED = 1
REPLICATED = ("mrp", "jackknife", "adaptive", "calibrated")
SINGLE_SAMPLE = ("srp", "a2rp", "bagging", "bootstrap")
#: The constants of `calibrated` were fixed on these, and only these.
TUNING_PROBLEMS = ("etf14", "newsvendor", "pgp2")
#: For each number of scenarios, n and r. A single-sample procedure takes them all as one sample.
BUDGETS = {4000: (100, 40), 200: (20, 10)}
#: The reference case, and a corner that sample problems often return though it is not optimal.
GOOD = {"etf14": REFERENCE_CANDIDATE, "etf14-corner": {"BTK": 1}}


def problems():
    smps = public_data() / "smps"
    return {
        "etf14": ("etf14", {"target": REFERENCE_TARGET}),
        "newsvendor": ("newsvendor", {}),
        "pgp2": (smps / "pgp2", {}),
        "etf14-corner": ("etf14", {}),
        "industries": (public_data() / "returns" / "10_Industry_Portfolios.CSV", {}),
        "lands": (smps / "lands", {}),
        "apl1p": (smps / "apl1p", {}),
    }


def candidates(name, source, options):
    """Good: the first solution of a large sample that is not optimal. Poor: the worst of twenty
    solutions of tiny samples. A good candidate that was optimal would be covered by any interval.
    """
    from jackgap.jobs.preparation import sample_optimum
    from jackgap.jobs.true_gap import exact_gap

    model = replicator(source, **options).model

    def solved(n, seed):
        x = sample_optimum(model, n, seed).x.round(9)
        return exact_gap(model, x).gap, dict(zip(model.names, x.tolist(), strict=True))

    tries = (solved(n, seed) for n, seed in itertools.product((400, 100, 25), range(50)))
    good = GOOD.get(name) or next(x for gap, x in tries if gap > 0)
    _, poor = max((solved(2, seed) for seed in range(20)), key=lambda pair: pair[0])
    return {"good": good, "poor": poor}


def sizes(names, n, r):
    if names[0] in REPLICATED:
        return {"n": n, "r": r}
    return {"n": n * r} | ({"resamples": RESAMPLES} if {"bagging", "bootstrap"} & {*names} else {})


def cpu_milliseconds(source, options, name, n, r):
    """For one run of one procedure alone."""
    given = options | sizes([name], n, r) | {"estimators": name}
    work = replicator(source, study=True, **given)
    with threadpool_limits(1):
        work(range(1))
        began = time.process_time()
        work(range(5 * work.plan.r))
    return (time.process_time() - began) / 5 * 1e3


def rows_of(folder, name, source, options, n, r):
    for quality, candidate in candidates(name, source, options).items():
        given = options | {"candidate": candidate}
        for names in (REPLICATED, SINGLE_SAMPLE):
            out = size(folder / f"{name}-{quality}-{n * r}-{names[0]}", None)
            shared = {
                "runs": RUNS,
                "seed": SEED,
                "estimators": names,
                "out": out,
                "quiet": True,
                "workers": size(None, 0),
            }
            study = jackgap.study(source, **given, **sizes(names, n, r), **shared)
            for estimator, own in study.estimators.items():
                yield {
                    "problem": name + ("*" if name in TUNING_PROBLEMS else ""),
                    "candidate": f"{quality}, {study.true_gap:.3g}",
                    "estimator": estimator,
                    "measures": own,
                    "cpu": cpu_milliseconds(source, given, estimator, n, r),
                }


def pivoted(rows, cell):
    cases = itertools.groupby(rows, lambda row: (row["problem"], row["candidate"]))
    lines = [[*case, *map(cell, own)] for case, own in cases]
    return table(["problem", "candidate, true gap", *REPLICATED, *SINGLE_SAMPLE], lines)


def main(folder):
    cells = {
        "Coverage at nominal 0.95 (standard error)": lambda row: (
            f"{row['measures'].coverage:.3f} ({row['measures'].coverage_se:.3f})"
        ),
        "Mean upper limit": lambda row: f"{row['measures'].mean_upper:.3g}",
        "Mean squared error": lambda row: f"{row['measures'].mse:.2g}",
        "CPU milliseconds for one run": lambda row: f"{row['cpu']:.1f}",
    }
    print(f"{RUNS} runs for each row, on {machine()}.\n")
    for scenarios, (n, r) in BUDGETS.items():
        rows = [
            row
            for name, (source, options) in list(problems().items())[: size(None, 3)]
            for row in rows_of(folder, name, source, options, n, r)
        ]
        print(f"### {scenarios:,} scenarios: n = {n} and r = {r}, or one sample of them all\n")
        for title, cell in cells.items():
            print(f"#### {title}\n\n{pivoted(rows, cell)}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
