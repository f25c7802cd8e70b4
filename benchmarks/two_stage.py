"""One core: a two-stage replication against cold HiGHS solves, and against mpi-sppy."""

import contextlib
import io
import tempfile
import time
from functools import partial
from statistics import geometric_mean, median

import numpy as np
from threadpoolctl import threadpool_limits

from harness import interleaved, machine, public_data, replicator, size, verdict
from jackgap.models.base import SolverOptions
from jackgap.models.linear.randomness import Discrete
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.extensive import extensive_form
from jackgap.models.two_stage.farmer import farmer
from jackgap.models.two_stage.model import TwoStage
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator

#: The replications that are timed on each problem.
PROBLEMS = {"lands_lsw": 40, "pgp2": 40, "apl1p": 40, "gbd": 40} | size({"20term": 5, "ssn": 3}, {})


def cold_solves(work, number):
    """Return a replication's seven optimal values by cold solves, and the time inside HiGHS."""
    sample = work.model.sample(stream(0, Purpose.ASSESSMENT, 0, number), 100)
    values, seconds = [], 0.0
    for block in (block for parts in (1, 2, 4) for block in np.split(sample, parts)):
        highs = extensive_form(work.model.program, block, np.ones(len(block)))
        began = time.perf_counter()
        highs.run()
        seconds += time.perf_counter() - began
        values.append(highs.getObjectiveValue() / len(block))
    return np.array(values), seconds


def against_highs():
    """Time a replication against cold solves of its seven extensive forms."""
    ratios = []
    for name, count in PROBLEMS.items():
        work, warm, cold, error = replicator(public_data() / "smps" / name), [], [], 0.0
        for number in range(size(count, 1)):
            began = time.perf_counter()
            row = work(range(number, number + 1))[0, :7]
            warm.append(time.perf_counter() - began)
            values, seconds = cold_solves(work, number)
            cold.append(seconds)
            error = max(error, (abs(row - values) / np.maximum(1, abs(values))).max())
        ratios.append(sum(cold) / sum(warm))
        detail = (
            f"{median(cold) * 1e3:,.1f} and {median(warm) * 1e3:,.1f} ms; differ by {error:.0e}"
        )
        verdict(
            f"{name}: seven cold solves over our replication", ratios[-1], at_least=1, detail=detail
        )
    verdict("their geometric mean", geometric_mean(ratios), at_least=3)


def against_mpi_sppy():
    """Time a replication of the farmer against a batch of mpi-sppy's MRP (its "MMW")."""
    from mpisppy.confidence_intervals.mmw_ci import MMWConfidenceIntervals
    from mpisppy.tests.examples import farmer as their_farmer
    from mpisppy.utils.config import Config

    batches, start, plan, reported = size(3, 2), 3, np.array([170.0, 80.0, 250.0]), []
    crops = ["WHEAT0", "CORN0", "SUGAR_BEETS0"]
    scenarios = [their_farmer.scenario_creator(f"scen{start + k}") for k in range(100 * batches)]
    yields = np.array([[scenario.Yield[crop].value for crop in crops] for scenario in scenarios])
    source = Discrete.of(yields, np.full(len(yields), 1 / len(yields)))
    model = TwoStage(farmer(source), SolverOptions())
    work = Replicator(model, Plan(100, 40), plan)

    def mmw():
        config = Config()
        config.quick_assign("EF_2stage", bool, True)
        config.quick_assign("EF_solver_name", str, "appsi_highs")
        # It orders the crops by name.
        candidate = {"ROOT": plan[np.argsort(crops)]}
        with contextlib.redirect_stdout(io.StringIO()):
            procedure = MMWConfidenceIntervals(
                their_farmer.__name__, config, candidate, batches, 100, start, False
            )
            reported.append(procedure.run()["Glist"])

    work(range(1))
    seconds = interleaved({"ours": partial(work, range(200)), "mmw": mmw}, 3)
    gaps = [
        model.mean_value(plan, batch) - model.solve(batch).value
        for batch in np.split(yields, batches)
    ]
    replication, mmw_batch = seconds["ours"] / 200, seconds["mmw"] / batches
    error = abs(reported[0] - gaps).max()
    detail = f"{mmw_batch:.2f} s and {replication * 1e3:.2f} ms; gaps differ by {error:.0e}"
    verdict(
        "farmer: mpi-sppy's MMW over our replication",
        mmw_batch / replication,
        at_least=50,
        detail=detail,
    )


if __name__ == "__main__":
    print(machine())
    with threadpool_limits(1):
        against_highs()
        # mpi-sppy writes a log file where it runs.
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            against_mpi_sppy()
