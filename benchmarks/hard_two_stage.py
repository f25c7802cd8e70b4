"""Two cores: integers, many decisions and large scenarios, beside HiGHS, SCIP and PyPSA.

It takes about an hour. Name some of integers, largest, bounds, decisions, choice, pypsa and workers
to run only those. In bounds and choice, problems can be named too.
"""

import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import jackgap
from hard_two_stage_peers import pypsa_optimum, scip_benders
from harness import QUICK, machine, public_data, replicator, size, table, verdict
from jackgap.models.limits import OutOfTimeError, limited

#: The published optima. That of sslp_15_45_15 has probabilities that sum to 1.000005.
OPTIMA = {
    "sslp_15_45_15": -253.602,
    "sslp_10_50_100": -354.190,
    "sslp_10_50_2000": -347.262,
    "smkp_1": 9339.15,
    "dcap233_500": 1737.52,
    "sizes10": 224564.3,
}
OPTIMA = size(OPTIMA, {"sslp_5_25_50": -121.6})
LINEAR = "lands_lsw pgp2 apl1p gbd chem fxm2 transship 20term ssn storm lgsc".split()
#: A peer is stopped once it has taken this many times as long as we did.
PATIENCE = 12
FOLDER = tempfile.TemporaryDirectory()


def smps(name):
    return public_data() / "smps" / name


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def solve_exactly(model, **options):
    return timed(jackgap.solve, model, exact=True, quiet=True, **options)


def span(low, high):
    return f"{low:.6g}" if high - low <= 1e-6 * abs(low) else f"{low:.6g} to {high:.6g}"


def integers():
    """Time the integer L-shaped method against HiGHS's extensive form and SCIP's Benders."""
    jackgap.solve(smps("sslp_5_25_50"), n=10, workers=0)
    for name in size(["sslp_15_45_15", "sslp_10_50_100"], OPTIMA):
        ours, seconds = solve_exactly(smps(name), workers=0)
        most = PATIENCE * seconds * (5 if name == "sslp_15_45_15" else 1)
        theirs, by_highs = solve_exactly(smps(name), workers=0, solver="highs", time_limit=most)
        detail = f"{by_highs:.1f} and {seconds:.1f} s; HiGHS has "
        detail += f"{span(theirs.value, theirs.value + theirs.slack)}, and we {ours.value:.6g}"
        verdict(f"{name}: HiGHS over ours", by_highs / seconds, at_least=10, detail=detail)
        model = replicator(smps(name), n=4, estimators="mrp").model
        bounds, by_scip = timed(scip_benders, model.program, *model.all_scenarios()[:2], most)
        detail = f"{by_scip:.1f} s; SCIP has {span(*bounds)}"
        verdict(f"{name}: SCIP's Benders over ours", by_scip / seconds, detail=detail)


def largest():
    """Solve the largest integer problem on two workers."""
    name = size("sslp_10_50_2000", "sslp_5_25_50")
    ours, seconds = solve_exactly(smps(name), workers=2)
    detail = f"{span(ours.value, ours.value + ours.slack)}; published {OPTIMA[name]}"
    verdict(f"{name}: seconds on two workers", seconds, at_most=600, detail=detail)


def bounds():
    """Certify each integer problem with no candidate."""
    for name in [name for name in OPTIMA if name in sys.argv] or OPTIMA:
        result = jackgap.certify(smps(name), time=size(120, None), workers=size(2, 0), quiet=True)
        value, how = result.candidate_value.estimate, "sampled" if result.run else "certain"
        detail = f"{how}, in {result.seconds:.0f} s; value {value:.7g}; optimum {OPTIMA[name]}"
        verdict(f"{name}: percent", 100 * result.upper / abs(value), at_most=1, detail=detail)


@cache
def sampled(name, solver="auto"):
    model = replicator(smps(name), n=4, estimators="mrp", solver=solver).model
    model.solve(model.sample(np.random.default_rng(1), 10))
    model.prepare_solvers()
    return model


def one_solve(name, n, solver="auto", most=np.inf):
    """Return a sample's optimal value, or NaN if it takes more than ``most``, and the seconds."""
    model, runs = sampled(name, solver), []
    sample = model.sample(np.random.default_rng(0), n)
    while sum(seconds for _, seconds in runs) < size(0.5, 1e-9):
        try:
            with limited(hard=most):
                runs.append(timed(lambda: float(model.solve(sample).value)))
        except OutOfTimeError:
            return np.nan, most
    return runs[0][0], min(seconds for _, seconds in runs)


def decisions():
    """Measure how the time grows with the scenarios, where there are 602 decisions."""
    sizes = size((200, 2000), (2, 4))
    small, large = (one_solve("lgsc", n)[1] for n in sizes)
    detail = f"{small:.1f} and {large:.1f} s"
    verdict("lgsc: time at 2,000 over 200", large / small, at_most=12, detail=detail)


def choice():
    """Time the chosen solver over HiGHS's extensive form, which is stopped once it has lost."""
    sizes, rows, ratios, errors = size((20, 50, 200, 1000, 5000), (20,)), [], [], [0.0]
    for name in [name for name in LINEAR if name in sys.argv] or size(LINEAR, LINEAR[:2]):
        rows.append([name])
        for n in sizes:
            value, seconds = one_solve(name, n)
            expected, by_highs = one_solve(name, n, "highs", max(seconds, 3.0))
            ratios.append(seconds / by_highs)
            errors += [abs(value - expected) / max(1, abs(value))] * (expected == expected)
            rows[-1].append(
                f"{'' if expected == expected else '< '}{ratios[-1]:.2g} ({seconds:.2g} s)"
            )
        print(rows[-1], file=sys.stderr, flush=True)
    print(table(["Problem", *(f"n = {n:,}" for n in sizes)], rows))
    detail = f"values agree to {max(errors):.0e}"
    verdict("our choice over --solver highs, at worst", max(ratios), at_most=1.5, detail=detail)


@cache
def weather_years(years, steps=2920):
    """Write a folder of weather years, and beside it the same as one stochastic network."""
    folder = Path(FOLDER.name) / f"years-{years}-{steps}"
    script = public_data() / "pypsa" / "weather_years.py"
    arguments = [size(years, 2), folder, size(steps, 8)]
    subprocess.run([sys.executable, script, *map(str, arguments)], check=True, capture_output=True)
    return folder


def pypsa():
    """Time eight weather years against PyPSA's own solve, both on one core."""
    folder = weather_years(8)
    ours, seconds = solve_exactly(folder, workers=0)
    value, by_pypsa = timed(pypsa_optimum, folder.with_suffix(".nc"))
    detail = f"{by_pypsa:.0f} and {seconds:.1f} s; differ by {abs(ours.value / value - 1):.0e}"
    verdict("eight years: PyPSA over ours", by_pypsa / seconds, at_least=3, detail=detail)


def with_peak_memory(function, *arguments, **options):
    """Return a function's result, and the most gigabytes that this process and its workers held."""
    peaks, ended, process = [0], threading.Event(), psutil.Process()

    def watch():
        while not ended.wait(1):
            everyone = [process, *process.children(recursive=True)]
            peaks.append(sum(each.as_dict(["memory_info"])["memory_info"].rss for each in everyone))

    (watcher := threading.Thread(target=watch)).start()
    try:
        return function(*arguments, **options), max(peaks) / 1e9
    finally:
        ended.set()
        watcher.join()


def workers():
    """Time one worker against two, and forty years against eight. Start-up and building count."""
    eight = weather_years(8)
    (one, by_one), (two, by_two) = (solve_exactly(eight, workers=count) for count in (1, 2))
    detail = f"{by_one:.1f} and {by_two:.1f} s; the same answer: {one.solution == two.solution}"
    verdict("eight years: one worker over two", by_one / by_two, at_least=1.6, detail=detail)
    if not QUICK:
        (_, seconds), memory = with_peak_memory(solve_exactly, weather_years(40), workers=2)
        verdict("forty years over eight", seconds / by_two, at_most=6, detail=f"{seconds:.0f} s")
        verdict("forty years: gigabytes", memory, at_most=8)


if __name__ == "__main__":
    print(machine())
    parts = [integers, largest, bounds, decisions, choice, pypsa, workers]
    with threadpool_limits(1), FOLDER:
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            part()
