"""Time the reading of large tables of prices, against `pandas.read_csv` on the same file.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from harness import interleaved, machine, size, table, verdict
from jackgap.commands.options import SolveOptions
from jackgap.commands.settings import Settings
from jackgap.inputs.catalog import build_model
from jackgap.inputs.choices import ModelChoices

DAYS, ASSETS = size(5000, 50), size(500, 5)
#: A script that prints a whole command's peak memory.
#: On Linux, a child's `ru_maxrss` begins at its parent's.
PEAK = """
import re, sys, jackgap
jackgap.solve(sys.argv[1], n=4)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def prices(days, assets):
    """Simulate daily prices as geometric random walks."""
    moves = np.random.default_rng(0).normal(2e-4, 0.01, (days, assets))
    dates = pd.bdate_range("1940-01-01", periods=days, name="Date")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates).add_prefix("A")


def model_of(source):
    return build_model(source, Settings(SolveOptions, {}).pick(ModelChoices))


def files(folder):
    """Write each case, and yield its name, its path and the options that pandas needs."""
    full = prices(DAYS, ASSETS)
    cents = full.round(2)
    late = cents.mask(np.arange(DAYS)[:, None] < np.arange(ASSETS) % 40 * (DAYS // 50))
    european = {"sep": ";", "decimal": ","}
    forms = {
        "2 decimals": (cents, {}),
        "17 digits": (full, {}),
        "semicolons, late starters": (late, european),
        "long": (cents.stack().rename_axis(["Date", "Ticker"]).rename("Price"), {}),
        "ten times the cells": (prices(4 * DAYS, 5 * ASSETS // 2).round(2), {}),
    }
    for name, (frame, options) in forms.items():
        frame.to_csv(folder / "table.csv", **options)
        yield name, folder / "table.csv", options
    (folder / "each").mkdir()
    for name, close in cents.items():
        quote = {"Open": close.shift(), "High": close + 2, "Low": close / 1.02, "Close": close}
        pd.DataFrame(quote).round(2).assign(Volume=1000).to_csv(folder / "each" / f"{name}.csv")
    yield "a file of quotes for each asset", folder / "each", {}


def main():
    print(machine())
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, path, options in files(Path(folder)):
            parts = sorted(path.iterdir()) if path.is_dir() else [path]
            contenders = {
                "ours": lambda path=path: model_of(path),
                "pandas": lambda parts=parts, how=options: [pd.read_csv(p, **how) for p in parts],
            }
            seconds = interleaved(contenders, 3 if len(rows) > 2 else 7)
            peak = int(subprocess.check_output([sys.executable, "-c", PEAK, path])) / 1024
            ratio = seconds["ours"] / seconds["pandas"]
            if len(rows) < 2:
                verdict(f"{name}: time over pandas'", ratio, at_most=3)
                verdict(f"{name}: peak MB of the whole command", peak, at_most=400)
            rows.append([name, f"{seconds['ours']:.2f}", f"{ratio:.1f}", f"{peak:,.0f}"])
    print(table(["file", "seconds", "over pandas.read_csv", "peak MB"], rows))
    frame = prices(DAYS, ASSETS)
    seconds = interleaved({"ours": lambda: model_of(frame)}, 7)["ours"]
    verdict("seconds for a DataFrame", seconds, at_most=0.6)


if __name__ == "__main__":
    main()
