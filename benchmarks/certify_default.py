"""What `jackgap certify --no-exact` gives in its default time, as a command, over five seeds.

    python benchmarks/certify_default.py

It takes about four minutes on two idle cores.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import jackgap
from calibration import candidates
from harness import REFERENCE_CASE, machine, public_data, size, table, verdict
from jackgap.commands.job_setup import as_flags

SEEDS, SECONDS = size((5, 10), (1, 0.5))
EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


def cases():
    """The model, its options and the target. A program has its good candidate from calibration."""
    tutorial = {"candidate": str(EXAMPLES / "weights.csv"), "utility": "crra", "risk_aversion": 5}
    yield "the reference case", "etf14", REFERENCE_CASE, 1.02
    yield "the tutorial", EXAMPLES / "prices.csv", tutorial, 1.02
    for name in size(("pgp2", "apl1p"), ()):
        source = public_data() / "smps" / name
        yield name, source, {"candidate": candidates(name, source, {})["good"]}, 1.1


def command(source, options):
    words = [sys.executable, "-m", "jackgap", "certify", source, *as_flags(options), "--json"]
    began = time.perf_counter()
    found = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    return found["lower"], found["upper"], found["seconds"], time.perf_counter() - began


def main():
    rows = []
    for name, source, options, target in cases():
        gap, own = jackgap.certify(source, **options).upper, {"no_exact": True, "time": SECONDS}
        runs = np.array([command(source, options | own | {"seed": k}) for k in range(SEEDS)])
        lower, upper, seconds, whole = np.median(runs, axis=0)
        verdict(f"{name}: upper limit over the gap of {gap:.4g}", upper / gap, at_most=target)
        longest = runs[:, 2].max()
        verdict(f"{name}: longest run over the budget", longest / SECONDS, at_most=1.3)
        times = f"{seconds:.1f} ({longest:.1f})", f"{whole - seconds:.1f}"
        rows.append([name, f"{lower / gap:.4f}", f"{upper / gap:.4f}", *times])
    print(f"\nMedians of {SEEDS} seeds, on {machine()}.\n")
    print(table(["problem", "lower", "upper", "seconds (longest)", "start-up"], rows))


if __name__ == "__main__":
    main()
