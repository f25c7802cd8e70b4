"""What `mrp-cv` gains on `mrp`, at equal n and in equal processor time, and on the jackknife.

    python benchmarks/control_variate.py [problems] [reference]

It takes about twenty minutes on two cores.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean

import jackgap
from harness import REFERENCE_CASE, machine, public_data, size, table, verdict

SIZES = {"ssn": 100, "storm": 50, "20term": 100, "transship": 50, "apl1p": 50}
TARGETS = {"iid": 0.25, "varied-lhs": 0.5}
HERE = {"workers": 0, "quiet": True}
REPLICATIONS = size(10, 2)


def candidate_of(folder):
    """The published solution if there is one, and otherwise that of a large sample."""
    for path in folder.glob("*.sol"):
        return {"candidate": path, "by_position": True}
    return {"candidate": jackgap.solve(folder, n=size(20_000, 50), quiet=True).solution}


def timed(folder, **options):
    began = time.process_time()
    found = jackgap.assess(folder, **HERE, **options)
    return found, time.process_time() - began


def excess(found, estimator):
    """An estimator's own bound less the gap. Where that is unknown, 0 favours mrp."""
    return found.estimators[estimator].upper - (found.true_gap or 0.0)


def measure(name, sampling):
    """The excess of mrp and of mrp-cv; if stratified, also mrp's in the time of mrp-cv."""
    folder, n = public_data() / "smps" / name, size(SIZES[name], 4)
    options = candidate_of(folder) | {"sampling": sampling, "r": REPLICATIONS}
    both, seconds = timed(folder, **options, n=n, estimators="mrp,mrp-cv", control_size=100 * n)
    row = {"mrp": excess(both, "mrp"), "cv": excess(both, "mrp-cv"), "seconds": seconds}
    if sampling != "iid":
        options["estimators"], larger = "mrp", 2 * n
        # Two replications are timed, at a size that is then corrected once.
        for _ in range(size(2, 0)):
            _, pilot = timed(folder, **options | {"r": 2}, n=larger, seed=1)
            larger = int(larger * seconds / (pilot * REPLICATIONS / 2))
        plain, taken = timed(folder, **options, n=larger)
        row |= {"larger": larger, "equal": excess(plain, "mrp"), "taken": taken}
    return row


def problems():
    cases = [(name, sampling) for name in size(SIZES, ["apl1p"]) for sampling in reversed(TARGETS)]
    with ProcessPoolExecutor(2) as pool:
        found = dict(zip(cases, pool.map(measure, *zip(*cases, strict=True)), strict=True))
    for sampling, target in TARGETS.items():
        ratios = [row["cv"] / row["mrp"] for (_, own), row in found.items() if own == sampling]
        verdict(f"{sampling}: excess over mrp's", geometric_mean(ratios), at_most=target)
    rows = [
        [
            name,
            SIZES[name],
            sampling,
            *(f"{v:.3g}" for v in (r["mrp"], r["cv"], r["cv"] / r["mrp"])),
        ]
        for (name, sampling), r in found.items()
    ]
    print(table(["problem", "n", "sampling", "mrp", "mrp-cv", "ratio"], rows))
    rows = [
        [
            name,
            f"{r['seconds']:.0f}",
            f"{r['taken']:.0f}",
            r["larger"],
            f"{r['cv'] / r['equal']:.2g}",
        ]
        for (name, _), r in found.items()
        if "equal" in r
    ]
    print(table(["problem", "mrp-cv's seconds", "mrp's", "mrp's n", "ratio of excesses"], rows))


def reference_case():
    options = {"estimators": "mrp,jackknife,adaptive,mrp-cv", "runs": size(200, 2), "quiet": True}
    found = jackgap.study("etf14", **REFERENCE_CASE, **options)
    rows = [
        [name, f"{own.mean:.3g}", f"{own.mse:.3g}", f"{own.coverage:.3f}", f"{own.mean_upper:.3g}"]
        for name, own in found.estimators.items()
    ]
    print(table(["estimator", "mean", "MSE", "coverage", "mean upper bound"], rows))


if __name__ == "__main__":
    parts = {"problems": problems, "reference": reference_case}
    print(f"On {machine()}.\n")
    for name in [word for word in sys.argv if word in parts] or parts:
        parts[name]()
