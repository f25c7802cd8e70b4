"""How `certify` tells hindsight from the true gap, over histories from known worlds.

    python benchmarks/history.py

It takes about ten minutes on two cores. It gives `certify`'s own code no time to spare, so
that takes its fewest partitions, and the load does not matter.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from harness import QUICK, size, table, verdict
from history_worlds import WORLDS, candidates, truth
from jackgap.history.inference import infer_gap
from jackgap.procedures.registry import estimators_named
from jackgap.procedures.resampling import Resampling
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.reported import choose_bound
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator

#: The method was fixed on lower seeds, in the worlds of monthly, independent returns.
FIRST_SEED = 1000
#: Every world gets the first number of histories. Tight worlds, and any in which a bound
#: covers under 0.96, get the second for their poor candidate.
HISTORIES, MORE_HISTORIES, BAGGED = size(200, 2), size(800, 2), size(10, 1)
FIGURES = ("hindsight", "noise", "p_value", "lower", "upper", "estimate")


def figures_of(world, candidate, seeds):
    """Each of the `FIGURES`, with an entry for each history."""
    rows = []
    for seed in seeds:
        model = world.model(world.history(seed)).on_history()
        found = infer_gap(model, model.feasible(candidate)[0], 0.95, seed, seconds=0)
        rows.append([found[name] for name in FIGURES])
    return np.transpose(rows)


def bagged_bound(world, candidate, seed):
    """The bound of `assess --estimators bagging`, before its allowance for the tail."""
    model = world.model(world.history(seed))
    n = len(model.observations)
    plan = Plan(n, 1, seed, 1, fixed_data=True, steps=(Resampling(500, n // 2, False),))
    rows = Replicator(model, plan, model.feasible(candidate)[0])(range(1))
    values = Values(plan, rows[None], True, model.tolerance)
    return choose_bound(values, estimators_named(["bagging"]), EstimatorSettings()).upper[0]


def measure(world):
    with threadpool_limits(1):
        (best, _), (poor, gap) = candidates(world)
        seeds = range(FIRST_SEED, FIRST_SEED + MORE_HISTORIES)
        optimal, other = (figures_of(world, x, seeds[:HISTORIES]) for x in (best, poor))
        if world.has_star or min(np.mean(other[3] <= gap), np.mean(other[4] >= gap)) < 0.96:
            other = np.hstack([other, figures_of(world, poor, seeds[HISTORIES:]).reshape(6, -1)])
        bagged = [bagged_bound(world, poor, seed) for seed in seeds[:BAGGED]]
    points = 1e4 * world.calendar[1]
    hindsight, noise = np.median(optimal[:2], axis=1)
    errors = [
        [np.mean((points * (each[k] - true)) ** 2) for k in (0, 5)]
        for each, true in ((optimal, 0), (other, gap))
    ]
    result = {
        "hindsight": points * hindsight,
        "noise": noise / hindsight if points * hindsight > 1 else np.nan,
        "claimed": np.mean(optimal[3] > 0),
        "small p": np.mean(optimal[2] <= 0.05),
        "gap": points * gap,
        "histories": other.shape[1],
        "lower": np.mean(other[3] <= gap),
        "upper": np.mean(other[4] >= gap),
        "beaten": np.mean(other[3] > 0),
        "width": other[4, :BAGGED].mean() / np.mean(bagged),
        "errors": np.array(errors),
    }
    truth.cache_clear()
    return result


def main():
    worlds = WORLDS[4::14] if QUICK else WORLDS
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(measure, worlds))
    columns = {name: np.array([result[name] for result in results]) for name in results[0]}
    errors = columns.pop("errors")
    columns["squared error"] = errors[:, :, 1].sum(axis=1) / errors[:, :, 0].sum(axis=1)
    cells = [
        [f"{x:.0f}" if x > 5 else f"{x:.3g}" for x in row]
        for row in zip(*columns.values(), strict=True)
    ]
    print(
        table(["world", *columns], [[w.label, *row] for w, row in zip(worlds, cells, strict=True)])
    )
    verdict("most often that an optimum is called beaten", columns["claimed"].max(), at_most=0.07)
    ratios = np.abs(np.log(columns["noise"][np.isfinite(columns["noise"])]))
    verdict("noise against the gap in hindsight, at worst", np.exp(ratios.max()), at_most=1.5)
    coverage = np.minimum(columns["lower"], columns["upper"])
    is_hard = np.array([world.process == 0.5 for world in worlds])
    verdict("lowest coverage", coverage[~is_hard].min(), at_least=0.92)
    verdict("the same at an autocorrelation of 0.5", coverage[is_hard].min(initial=1), at_least=0.9)
    star = next(k for k, world in enumerate(worlds) if world.has_star)
    verdict("nine funds are shown to be beaten", columns["beaten"][star], at_least=0.8)
    verdict(
        "squared error over hindsight's", errors[..., 1].sum() / errors[..., 0].sum(), at_most=0.5
    )
    verdict("upper bound over bagging's", np.exp(np.log(columns["width"]).mean()))


if __name__ == "__main__":
    main()
