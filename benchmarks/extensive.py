"""What an `ExtensiveModel` adds to its builder, and what mean-CVaR adds to the mean.

    python benchmarks/extensive.py [builders] [cvar] [coverage]

It takes about twenty minutes. The coverage is that of `certify`'s bounds on the gap and the EVPI.
"""

import itertools
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

import jackgap
from harness import interleaved, machine, public_data, replicator, size, table, verdict

FARM = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "farm.py"))
#: Five plants serve eight towns, whose demands are random. What is not served costs 40.
PLANTS, TOWNS = range(5), range(8)
HAULING = np.random.default_rng(0).uniform(1, 9, (len(PLANTS), len(TOWNS)))


def demands(rng, n):
    return rng.gamma(4, 5, (n, len(TOWNS)))


def in_pyomo(demand):
    import pyomo.environ as pyo

    m, days = pyo.ConcreteModel(), range(len(demand))
    m.size = pyo.Var(PLANTS, bounds=(0, 99))
    m.sent, m.short = (
        pyo.Var(days, *sets, bounds=(0, None)) for sets in ([PLANTS, TOWNS], [TOWNS])
    )
    m.made = pyo.Constraint(
        days, PLANTS, rule=lambda m, s, i: sum(m.sent[s, i, j] for j in TOWNS) <= m.size[i]
    )
    m.met = pyo.Constraint(
        days,
        TOWNS,
        rule=lambda m, s, j: sum(m.sent[s, i, j] for i in PLANTS) + m.short[s, j] >= demand[s, j],
    )
    later = sum(HAULING[i, j] * m.sent[s, i, j] for s, i, j in m.sent) + 40 * sum(m.short.values())
    m.cost = pyo.Objective(expr=6 * sum(m.size.values()) + later / len(demand))
    return m


def in_pulp(demand):
    import pulp

    m, later = pulp.LpProblem("plants"), []
    sizes = [m.add_variable(f"size_{i}", 0, 99) for i in PLANTS]
    for s, row in enumerate(demand.tolist()):
        sent = [[m.add_variable(f"sent_{s}_{i}_{j}", 0) for j in TOWNS] for i in PLANTS]
        short = [m.add_variable(f"short_{s}_{j}", 0) for j in TOWNS]
        for i in PLANTS:
            m += pulp.lpSum(sent[i]) <= sizes[i]
        for j in TOWNS:
            m += pulp.lpSum(sent[i][j] for i in PLANTS) + short[j] >= row[j]
        later += [
            pulp.lpDot(HAULING.ravel().tolist(), list(itertools.chain(*sent))),
            40 * pulp.lpSum(short),
        ]
    m += 6 * pulp.lpSum(sizes) + pulp.lpSum(later) / len(demand)
    return m


def in_highspy(demand):
    import highspy

    m, n = highspy.Highs(), len(demand)
    m.silent()
    sizes = [m.addVariable(0, 99, 6, name=f"size_{i}") for i in PLANTS]
    for row in demand:
        sent = [[m.addVariable(obj=HAULING[i, j] / n) for j in TOWNS] for i in PLANTS]
        short = [m.addVariable(obj=40 / n) for j in TOWNS]
        m.addConstrs(m.qsum(sent[i]) <= sizes[i] for i in PLANTS)
        m.addConstrs(m.qsum(sent[i][j] for i in PLANTS) + short[j] >= row[j] for j in TOWNS)
    return m


def in_gurobipy(demand):
    import gurobipy as gp

    m, n = gp.Model(), len(demand)
    sizes = m.addVars(PLANTS, ub=99, obj=6, name="size")
    sent = m.addVars(n, PLANTS, TOWNS, obj=np.tile(HAULING.ravel() / n, n).tolist(), name="sent")
    short = m.addVars(n, TOWNS, obj=40 / n, name="short")
    m.addConstrs(sent.sum(s, i, "*") <= sizes[i] for s in range(n) for i in PLANTS)
    m.addConstrs(sent.sum(s, "*", j) + short[s, j] >= demand[s, j] for s, j in short)
    m.update()
    return m


def in_linopy(demand):
    import linopy
    import xarray as xr

    m, n = linopy.Model(), len(demand)
    need = xr.DataArray(demand, {"day": range(n), "town": TOWNS})
    hauling = xr.DataArray(HAULING, {"plant": PLANTS, "town": TOWNS})
    sizes = m.add_variables(0, 99, coords=[hauling.indexes["plant"]], name="size")
    sent = m.add_variables(0 * need * hauling, name="sent")
    short = m.add_variables(0 * need, name="short")
    m.add_constraints(sent.sum("town") - sizes <= 0)
    m.add_constraints(sent.sum("plant") + short >= need)
    m.add_objective(6 * sizes.sum() + ((sent * hauling).sum() + 40 * short.sum()) / n)
    return m


def fresh_replications(model, **options):
    """Return a function that runs the next replication each time it is called."""
    work, numbers = replicator(model, **options), itertools.count(1)
    work(range(1))
    return lambda: work(range((k := next(numbers)), k + 1))


def builders():
    plants = in_pyomo, in_pulp, in_highspy, in_gurobipy, in_linopy
    cases = {"farm, pyomo": (lambda rng, n: rng.uniform(0.8, 1.2, n), FARM["build"], "acres")}
    cases |= {f"plants, {b.__name__[3:]}": (demands, b, "size") for b in size(plants, [in_pulp])}
    rows, sizes = [], size((100, 1000, 10_000), (8, 16, 32))
    for name, (sample, build, decision) in cases.items():
        model, seconds = jackgap.ExtensiveModel(sample, build, [decision]), []
        candidate = jackgap.solve(model, n=25, quiet=True).solution
        for n in sizes:
            contenders = {
                "builder": partial(build, sample(np.random.default_rng(n), n)),
                "ours": fresh_replications(model, candidate=candidate, n=n),
            }
            seconds.append(interleaved(contenders, 1 if n == sizes[-1] else 5))
        ratios = [each["ours"] / each["builder"] for each in seconds]
        growth = [b["ours"] / a["ours"] for a, b in itertools.pairwise(seconds)]
        verdict(f"{name}: a replication over its builder", max(ratios), at_most=2)
        verdict(f"{name}: ten times the scenarios", max(growth), at_most=12)
        rows.append([name, *(f"{v:.3g}" for v in (seconds[1]["ours"], *ratios, *growth))])
    header = [f"over the builder, n = {n:,}" for n in sizes] + [
        f"growth to {n:,}" for n in sizes[1:]
    ]
    print(table(["model", f"seconds at n = {sizes[1]:,}", *header], rows))


def on_seeds(solve, **options):
    return [solve(seed=seed, **options) for seed in range(size(3, 1))]


def cvar():
    """Three SAA problems, with the mean and with CVaR at several weights and levels."""
    rows, n = [], size(1000, 20)
    risks = [
        {},
        *({"cvar_weight": w, "cvar_level": a} for w, a in ((0.5, 0.9), (0.5, 0.99), (1, 0.95))),
    ]
    for name in size(("20term", "ssn", "storm", "transship"), ["transship"]):
        solve = partial(jackgap.solve, public_data() / "smps" / name, quiet=True)
        solve(n=20)
        times = interleaved(
            {k: partial(on_seeds, solve, n=n, **risk) for k, risk in enumerate(risks)}, 1
        )
        mean, *others = times.values()
        verdict(f"{name}: mean-CVaR over the mean", max(others) / mean, at_most=2)
        rows.append([name, f"{mean / size(3, 1):.3g}", *(f"{each / mean:.2f}" for each in others)])
    header = [f"W = {risk['cvar_weight']}, A = {risk['cvar_level']}" for risk in risks[1:]]
    print(table(["problem", "the mean's seconds", *header], rows))


def capacity(demand):
    """Capacity costs 3, and each unit of demand beyond it costs 10."""
    import highspy

    m, n = highspy.Highs(), len(demand)
    m.silent()
    m.addVariable(0, 1000, 3, name="cap")
    m.addCols(n, np.full(n, 10 / n), np.zeros(n), np.full(n, np.inf), 0, [], [], [])
    columns = np.column_stack([np.zeros(n, int), np.arange(1, n + 1)]).ravel()
    m.addRows(n, demand, np.full(n, np.inf), 2 * n, 2 * np.arange(n), columns, np.ones(2 * n))
    return m


def covered(level, seconds, seed):
    """Tell which of the four bounds hold, under an exponential demand and a weight of a half."""

    def value(cap):
        at_risk, mean = -np.log(1 - level), np.exp(-cap)
        return 3 * cap + 5 * (mean + (at_risk - cap + 1 if cap < at_risk else mean / (1 - level)))

    best = minimize_scalar(value, bounds=(0, 20)).fun
    gap, evpi = value(2) - best, best - 3 * (1 - np.log(1 - level) / 2)
    model = jackgap.ExtensiveModel(lambda rng, n: rng.exponential(1, n), capacity, ["cap"])
    options = {"cvar_weight": 0.5, "cvar_level": level, "evpi": True, "workers": 0, "quiet": True}
    found = jackgap.certify(model, candidate={"cap": 2}, time=seconds, seed=seed, **options)
    pairs = (found, gap), (found.evpi, evpi)
    return [[b.lower <= true, true <= b.upper] if b else [np.nan] * 2 for b, true in pairs]


def coverage():
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for level, seconds, runs in size(((0.9, 1.5, 200), (0.99, 6, 100)), [(0.9, 2, 2)]):
            holds = np.reshape(
                list(pool.map(partial(covered, level, seconds), range(runs))), (-1, 4)
            )
            shares = np.nanmean(holds, axis=0)
            verdict(f"the lowest coverage at {level}", shares.min(), at_least=0.92)
            counts = runs, np.isfinite(holds[:, -1]).sum()
            rows.append([level, seconds, *counts, *(f"{share:.3f}" for share in shares)])
    bounds = [f"{what}: {side}" for what in ("gap", "EVPI") for side in ("lower", "upper")]
    print(table(["level", "seconds", "runs", "with an EVPI", *bounds], rows))


if __name__ == "__main__":
    parts = {"builders": builders, "cvar": cvar, "coverage": coverage}
    print(f"On {machine()}.\n")
    with threadpool_limits(1):
        for name in [word for word in sys.argv if word in parts] or parts:
            parts[name]()
