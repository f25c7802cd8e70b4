"""The calibration table's multistage problems: the quoted limit's coverage, and what it gains.

    python benchmarks/calibration_trees.py

It takes about half an hour on two cores.
"""

import tempfile
from pathlib import Path

import jackgap
from harness import REFERENCE_CANDIDATE, machine, public_data, size, table, verdict
from tree_problems import air_conditioners, guess, making, order_gap, orders

RUNS, R = size((400, 30), (2, 4))
SEASONS = Path(__file__).parents[1] / "docs" / "examples" / "seasons"
#: The best order, 10, is at a kink that small samples often miss, which misleads a jackknife.
KINKED = {0: 0.6, 10: 0.1, 100: 0.3}


def cases(folder):
    """The name, the model, n, the branching, and the other options."""
    yield "the guess", guess(folder / "guess"), 8, 8, {"candidate": {"PLAY": 1}, "true_gap": 1}
    for stages, n, branching, first in ((3, 8, 8, 7), (3, 8, 8, 3), (4, 16, 4, 6)):
        own = {"candidate": {"ORDER1": first}, "true_gap": order_gap(first, stages, branching)}
        yield "newsvendors", orders(folder / f"orders{stages}", stages), n, branching, own
    kinked = orders(folder / "kinked", 3, KINKED)
    yield "newsvendors at a kink", kinked, 40, 3, {"candidate": {"ORDER1": 5}}
    own = {"candidate": making(20), "reference_size": size(400, 8)}
    yield "aircond", air_conditioners(folder / "aircond"), 8, 8, own
    for branching in (3, 5):
        yield "seasons", SEASONS, 8, branching, {"candidate": {"STOCK": 35}}
    yield "LandS", public_data() / "smps" / "lands_3stage" / "lands-dep.sto", 8, 2, {}
    yield "sgpf5y3", public_data() / "smps" / "sgpf5y3", 8, 5, {}
    own = {"candidate": REFERENCE_CANDIDATE, "reference_size": size(None, 2)}
    yield "rebalance", "rebalance", 8, 2, own


def row_of(name, source, n, branching, options):
    own = {"n": n, "r": R, "branching": branching, "runs": RUNS, "workers": size(None, 0)}
    study = jackgap.study(source, **options, **own, quiet=True)
    plain, quoted = study.estimators["mrp"], study.quoted
    return quoted.coverage, [
        name,
        " x ".join(map(str, [n, *study.inputs["branching"]])),
        f"{study.true_gap:.3g}" + f" ({study.true_gap_se:.1g})" * (study.true_gap_se > 1e-9),
        *(
            f"{own.mean_upper:.3g}, {own.coverage:.3f}"
            for own in (plain, study.estimators["jackknife"], study.estimators["adaptive"], quoted)
        ),
        f"{1 - quoted.mean_upper / plain.mean_upper:.1%}",
    ]


def main():
    print(f"{RUNS} runs for each row, on {machine()}.\n")
    with tempfile.TemporaryDirectory() as folder:
        coverages, rows = zip(*(row_of(*case) for case in cases(Path(folder))), strict=True)
    header = ["problem", "tree", "policy's gap (s.e.)", "mrp", "jackknife", "adaptive", "quoted"]
    print(table([*header, "narrowed by"], rows))
    verdict("lowest coverage of the quoted limit", min(coverages), at_least=0.92)


if __name__ == "__main__":
    main()
