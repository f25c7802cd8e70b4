"""Draw the README's figure: what each technique takes off the MRP bound on the reference case.

    python benchmarks/gain.py

It takes half a minute, prints the numbers, and writes docs/figures/gain.png.
"""

from pathlib import Path

from matplotlib.figure import Figure

import jackgap
from harness import QUICK, REFERENCE_CASE, machine, size, table

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "gain.png"
RUNS = size(2000, 4)
#: Each procedure's label, estimator, sampling scheme, r and n. All draw 4,000 scenarios in a run.
PROCEDURES = [
    ("MRP, 40 samples of 100", "mrp", "iid", 40, 100),
    ("Adaptive jackknife, 40 samples of 100", "adaptive", "iid", 40, 100),
    ("MRP, 10 samples of 400", "mrp", "iid", 10, 400),
    ("MRP, 10 Latin hypercubes of about 400", "mrp", "varied-lhs", 10, 400),
]
COLOURS = {"true gap": "#444444", "bias": "#D55E00", "sampling error": "#56B4E9"}


def measure():
    """Yield a label, the estimate and the upper bound over the true gap, and the coverage."""
    shared = REFERENCE_CASE | {"quiet": True, "workers": size(None, 0)}
    for label, estimator, sampling, r, n in PROCEDURES:
        design = {"estimators": estimator, "sampling": sampling, "r": r, "n": n}
        study = jackgap.study("etf14", runs=RUNS, **design, **shared)
        gap, measures = study.true_gap, study.estimators[estimator]
        yield label, measures.mean / gap, measures.mean_upper / gap, f"{measures.coverage:.3f}"
    certificate = jackgap.certify("etf14", no_exact=True, time=size(10, 1), **shared)
    label = f"certify, {certificate.run.r} samples of {certificate.run.n:,}"
    yield label, None, certificate.upper / gap, "one run"


def draw(rows):
    figure = Figure(figsize=(8, 2.7), layout="constrained")
    axes = figure.subplots()
    for label, estimate, upper, _ in rows:
        # One run cannot tell bias from sampling error.
        ends = {"sampling error": upper, "bias": estimate or 1, "true gap": 1}
        for part, end in ends.items():
            axes.barh(label, end, 0.65, color=COLOURS[part], label=part)
        axes.text(upper + 0.07, label, f"{upper:.2f}", va="center")
    handles, parts = axes.get_legend_handles_labels()
    axes.legend(handles[2::-1], parts[2::-1], frameon=False, loc="lower right")
    axes.set(xlabel="95% upper bound on the optimality gap, over the true gap", xlim=(0, 7.3))
    axes.invert_yaxis()
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def main():
    rows = list(measure())
    print(f"{RUNS:,} runs for each row but the last, on {machine()}.\n")
    header = ["procedure", "mean estimate", "mean upper bound", "coverage"]
    cells = [
        [label, f"{estimate:.2f}" if estimate else "", f"{upper:.3f}", coverage]
        for label, estimate, upper, coverage in rows
    ]
    print(table(header, cells))
    figure = draw(rows)
    if not QUICK:
        figure.savefig(FIGURE, dpi=130)


if __name__ == "__main__":
    main()
