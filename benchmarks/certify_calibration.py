"""The coverage and tightness of `certify` on the calibration problems, by the real clock.

    python benchmarks/certify_calibration.py

It takes about ten minutes on two idle cores.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

import jackgap
from calibration import candidates, problems
from grid import excess_ratios, settings_within
from harness import machine, replicator, size, table, verdict
from jackgap.commands.certify import run_certify
from jackgap.commands.job_setup import read_model_and_candidate
from jackgap.commands.options import CertifyOptions
from jackgap.commands.settings import Settings
from jackgap.jobs.true_gap import exact_gap
from jackgap.precision import resolution

SECONDS, GRID_RUNS = size((0.15, 20), (0.5, 2))
#: Every case gets the first number of runs. One that covers less than the share gets the next.
ROUNDS = size(((120, 0.95), (600, 0)), ((1, 0),))
TIMED_SIZES = size(4 ** np.arange(2, 10), np.array([16, 64]))


def of_certify(source, options, loaded, gap, tolerance):
    """The coverage of each limit, and the upper one's mean excess."""
    rows = []
    for runs, doubtful in ROUNDS:
        for seed in range(len(rows), runs):
            own = {"seed": seed, "time": SECONDS, "tolerance": tolerance, "no_exact": True}
            settings = Settings(CertifyOptions, options | own | {"workers": 0, "quiet": True})
            try:
                found = run_certify(source, settings, loaded)
            except jackgap.InputError:
                # A pause of the machine can make so short a budget too short.
                rows.append([np.nan] * 3)
                continue
            precision = resolution(loaded.model.tolerance, found.candidate_value.estimate)
            slack = np.array([found.upper - gap, gap - found.lower])
            rows.append([*(slack >= -precision), abs(slack[0])])
        if (means := np.nanmean(rows, axis=0))[:2].min() >= doubtful:
            break
    return means


def of_the_grid(source, options, gap):
    @cache
    def timings(parts, scheme):
        seconds, estimator = [], "adaptive" if parts > 1 else "mrp"
        for n in TIMED_SIZES.tolist():
            work = replicator(source, **options, n=n, sampling=scheme, estimators=estimator)
            work(range(1))
            began = time.perf_counter()
            work(range(4))
            seconds.append((time.perf_counter() - began) / 4)
            if seconds[-1] > SECONDS / 10:
                break
        return np.log(TIMED_SIZES[: len(seconds)]), np.log(np.maximum.accumulate(seconds))

    def cost(n, parts, scheme):
        return np.exp(np.interp(np.log(n), *timings(parts, scheme), right=np.inf))

    rows = []
    for scheme, n, r, estimator in settings_within(cost, SECONDS, is_stratified=True):
        own = {"sampling": scheme, "n": n, "r": r, "estimators": estimator, "runs": GRID_RUNS}
        quoted = jackgap.study(source, **options, **own, workers=0, quiet=True).quoted
        rows.append([[quoted.coverage, abs(quoted.mean_upper - gap)]])
    return np.array(rows)


def rows_of(name):
    (source, options), rows = problems()[name], []
    for quality, candidate in candidates(name, source, options).items():
        given = options | {"candidate": candidate}
        loaded = read_model_and_candidate(source, Settings(CertifyOptions, given))
        gap = exact_gap(loaded.model, loaded.candidate).gap
        plain, tolerant = (of_certify(source, given, loaded, gap, own) for own in (None, gap))
        with threadpool_limits(1):
            ratio, _ = excess_ratios(plain[2:], of_the_grid(source, given, gap))
        rows.append([f"{name}, {quality}", *plain[:2], *tolerant[:2], ratio])
    return rows


def main():
    with ProcessPoolExecutor(2) as pool:
        rows = [row for own in pool.map(rows_of, list(problems())[: size(None, 2)]) for row in own]
    print(f"{SECONDS} seconds for each run, on {machine()}.\n")
    header = ["problem", "upper limit", "lower limit", "upper, with a tolerance", "lower, with one"]
    header.append("excess")
    print(table(header, [[name, *(f"{x:.3f}" for x in own)] for name, *own in rows]))
    figures = np.array([own for _, *own in rows])
    verdict("lowest coverage of a limit", figures[:, :4].min(), at_least=0.93)
    ratio = np.exp(np.log(figures[:, 4]).mean())
    median = f"median {np.median(figures[:, 4]):.2f}"
    verdict("excess over the grid's best that covers", ratio, at_most=1.5, detail=median)


if __name__ == "__main__":
    main()
