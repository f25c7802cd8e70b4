"""One core: mpi-sppy's three-stage aircond, against its own MMW on the same first-stage decision.

    python benchmarks/aircond.py

It takes about five minutes.
"""

import contextlib
import io
import itertools
import tempfile
import time

import numpy as np
from mpisppy.tests.examples import aircond
from mpisppy.utils.config import Config
from threadpoolctl import threadpool_limits

import jackgap
from harness import interleaved, machine, replicator, size, verdict
from tree_problems import air_conditioners, making

WIDTH, BATCHES, SEEDS = size((8, 30, 3), (4, 2, 1))
MADE = 20.0
DECISION = {"stage_model_1.RegularProd": MADE, "stage_model_1.OvertimeProd": 0.0}
OURS = {"candidate": DECISION, "model_args": f"--branching-factors {WIDTH} {WIDTH}"}


def mmw(batches, start=10**6):
    """Return the upper bound of mpi-sppy's multiple replications procedure (its "MMW")."""
    from mpisppy.confidence_intervals.mmw_ci import MMWConfidenceIntervals

    config = Config()
    aircond.inparser_adder(config)
    config.branching_factors = [WIDTH, WIDTH]
    config.quick_assign("EF_mstage", bool, True)
    config.quick_assign("EF_solver_name", str, "appsi_highs")
    first = {"ROOT": np.array(list(DECISION.values()))}
    with contextlib.redirect_stdout(io.StringIO()):
        procedure = MMWConfidenceIntervals(
            aircond.__name__, config, first, batches, WIDTH**2, start, False
        )
        return procedure.run(confidence_level=0.95)["gap_inner_bound"]


def repeated(source, **options):
    """Return a function that runs two fresh replications."""
    work, numbers = replicator(source, **options, n=WIDTH, branching=WIDTH), itertools.count()
    return lambda: [work(range(k := next(numbers), k + 1)) for _ in range(2)]


def build():
    """Build the leaves of two replications, half of which are the look-ahead's."""
    keywords = {name: default for name, (_, default) in aircond.parms.items()}
    for k in range(4 * WIDTH**2):
        aircond.sample_tree_scen_creator(f"scen{k}", 1, [WIDTH, WIDTH], 1, None, **keywords)


def speed():
    """Time a replication against a batch of MMW."""
    contenders = {
        "a replication": repeated(aircond, **OURS),
        "the module's own building in a replication": build,
        "a replication in SMPS": repeated(air_conditioners("smps"), candidate=making(MADE)),
        "mmw": lambda: mmw(2),
    }
    seconds = {name: taken / 2 for name, taken in interleaved(contenders, 15).items()}
    batch = seconds.pop("mmw")
    for (name, taken), target in zip(seconds.items(), (10, None, 10), strict=True):
        detail = f"{batch:.2f} and {taken:.3f} s"
        verdict(f"a batch of MMW over {name}", batch / taken, at_least=target, detail=detail)


def tightness():
    """Compare the bound of `certify` with MMW's, at equal time."""
    rows = []
    for seed in range(SEEDS):
        began = time.perf_counter()
        by_mmw = mmw(BATCHES, 10**6 * (seed + 1))
        seconds = size(time.perf_counter() - began, 6)
        certified = jackgap.certify(aircond, **OURS, time=seconds, seed=seed, workers=0, quiet=True)
        rows.append([by_mmw, certified.upper, seconds, certified.seconds])
        tree = certified.run.n, *certified.inputs["branching"]
        print(
            f"       MMW {by_mmw:.3g} in {seconds:.0f} s; certify {certified.upper:.3g} in "
            f"{certified.seconds:.0f} s, on {certified.run.r} trees of {tree}"
        )
    by_mmw, certified, *_ = np.mean(rows, axis=0)
    verdict("our mean bound over MMW's, at equal time", certified / by_mmw, at_most=0.5)


if __name__ == "__main__":
    print(machine(), end="\n\n")
    # mpi-sppy writes a log file where it runs.
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        speed()
        tightness()
