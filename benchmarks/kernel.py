"""Time a portfolio replication on one core: against other solvers, and as the problem grows."""

import runpy
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from harness import REFERENCE_CASE, interleaved, machine, replicator, size, verdict
from jackgap.models.convex.solving import FINE_CLARABEL
from jackgap.models.streams import Purpose, stream
from peers import Clarabel, Ipopt, Slsqp, blocks

OUR_REPLICATIONS, PEER_REPLICATIONS = size((4000, 10), (10, 1))


def samples(work, count):
    """The samples of the first replications."""
    for k in range(count):
        yield work.model.sample(stream(0, Purpose.ASSESSMENT, *divmod(k, work.plan.r)), work.plan.n)


def peer_values(peer, work, count):
    """Solve the first replications' problems with another solver."""
    return np.array([peer(sample) for sample in samples(work, count)])


def against_peers():
    """Time a replication of the reference case against Clarabel, SLSQP and Ipopt."""
    work = replicator("etf14", **REFERENCE_CASE)
    terms = work.model.mandate.target, work.model.mandate.penalty
    peers = {"cvxpy + Clarabel": Clarabel(*terms), "SLSQP": Slsqp(*terms), "Ipopt": Ipopt(*terms)}
    rng, room, ours = (
        np.random.default_rng(0),
        np.empty(1400),
        work(range(PEER_REPLICATIONS))[:, :7],
    )
    errors = {
        name: abs(peer_values(peer, work, PEER_REPLICATIONS) - ours).max()
        for name, peer in peers.items()
    }
    seconds = interleaved(
        {
            "ours": partial(work, range(OUR_REPLICATIONS)),
            "normals": lambda: [rng.standard_normal(out=room) for _ in range(OUR_REPLICATIONS)],
            **{
                name: partial(peer_values, peer, work, PEER_REPLICATIONS)
                for name, peer in peers.items()
            },
        },
        rounds=11,
    )
    each, normals = seconds["ours"] / OUR_REPLICATIONS, seconds["normals"] / OUR_REPLICATIONS
    detail = f"{each * 1e6:.1f} and {normals * 1e6:.1f} microseconds; certified to 1e-10"
    verdict("a replication over NumPy's 1,400 normals", each / normals, at_most=2, detail=detail)
    for name, target in {"cvxpy + Clarabel": 500, "SLSQP": 150, "Ipopt": None}.items():
        peer_each = seconds[name] / PEER_REPLICATIONS
        detail = f"{peer_each * 1e3:.1f} ms; differs from ours by {errors[name]:.0e}"
        verdict(f"{name} over ours", peer_each / each, at_least=target, detail=detail)


def cost_per_number(works, numbers):
    """Seconds for each number of the sample, with about that many numbers in each timing."""
    sizes = {name: work.plan.n * len(work.model.names) for name, work in works.items()}
    counts = {name: max(3, numbers // each) for name, each in sizes.items()}
    seconds = interleaved({name: partial(works[name], range(counts[name])) for name in works}, 7)
    return {name: seconds[name] / counts[name] / sizes[name] for name in works}


def growth_in_n():
    """Check that the cost of a scenario does not grow with the sample size."""
    works = {n: replicator("etf14", **REFERENCE_CASE, n=n) for n in (100, 1000, 10_000, 100_000)}
    costs = cost_per_number(works, 14_000_000)
    detail = ", ".join(f"n = {n:,}: {14e9 * cost:.0f} ns" for n, cost in costs.items())
    worst = max(cost for n, cost in costs.items() if n > 100)
    verdict(
        "worst cost of a scenario over that at n = 100",
        worst / costs[100],
        at_most=1,
        detail=detail,
    )


def market(assets):
    """Ten years of daily returns with five factors."""
    rng = np.random.default_rng(0)
    common = rng.standard_normal((2520, 5)) @ rng.normal(0.003, 0.003, (5, assets))
    return rng.normal(4e-4, 2e-4, assets) + common + 0.015 * rng.standard_normal((2520, assets))


def many_assets():
    """Time up to 1,000 assets, and compare one size with Clarabel."""
    sizes = [(50, 100), (500, 100), (50, 1000), (500, 1000), (1000, 2000)]
    works = {(m, n): replicator(market(m), values="returns", n=n) for m, n in sizes}
    work, values = works[size((500, 1000), (50, 100))], []
    # At this size, building each problem afresh is cvxpy's faster way.
    peer = Clarabel(work.model.mandate.target, 0, parameterised=False)
    seconds = interleaved(
        {
            "ours": partial(work, range(50)),
            "peer": lambda: values.append(peer_values(peer, work, 1)),
        },
        2,
    )
    error = abs(values[0] - work(range(1))[:, :7]).max()
    detail = f"{seconds['peer']:.1f} s and {seconds['ours'] * 20:.1f} ms; differs by {error:.0e}"
    ratio = 50 * seconds["peer"] / seconds["ours"]
    verdict("500 assets, n = 1000: cvxpy + Clarabel over ours", ratio, at_least=50, detail=detail)
    costs = cost_per_number(works, 20_000_000)
    detail = ", ".join(f"{m} x {n}: {cost * 1e9:.1f} ns" for (m, n), cost in costs.items())
    ratio = costs[500, 1000] / costs[50, 100]
    verdict(
        "cost for an asset and scenario, 500 x 1000 over 50 x 100", ratio, at_most=1, detail=detail
    )
    verdict(
        "the same for more assets alone, 500 x 1000 over 50 x 1000",
        costs[500, 1000] / costs[50, 1000],
    )


def users_model():
    """Time a user's cvxpy model against a hand-written loop over the same problems."""
    path = Path(__file__).parents[1] / "docs" / "examples" / "bakery.py"
    work, build = replicator(f"{path}:model"), runpy.run_path(str(path))["problem"]
    demands = {n: cp.Parameter((n, 3)) for n in (100, 50, 25)}
    problems = {n: build(parameter) for n, parameter in demands.items()}
    whole = build(demands[100])
    fixed = cp.Problem(
        whole.objective, [*whole.constraints, whole.var_dict["bake"] == work.candidate]
    )

    def by_hand(sample):
        values = []
        for block, problem in [*((b, problems[len(b)]) for b in blocks(sample)), (sample, fixed)]:
            demands[len(block)].value = block
            values.append(problem.solve(warm_start=False, **FINE_CLARABEL))
        return values

    error = abs(peer_values(by_hand, work, 5) / work(range(5))[:, :8] - 1).max()
    seconds = interleaved(
        {"ours": partial(work, range(5)), "hand": partial(peer_values, by_hand, work, 5)}, 21
    )
    detail = f"{seconds['hand'] * 200:.1f} ms by hand; relative difference {error:.0e}"
    ratio = seconds["ours"] / seconds["hand"]
    verdict("a user's cvxpy model over a hand-written loop", ratio, at_most=1.15, detail=detail)


def main():
    with threadpool_limits(1):
        against_peers()
        growth_in_n()
        users_model()
        many_assets()


if __name__ == "__main__":
    print(machine())
    main()
