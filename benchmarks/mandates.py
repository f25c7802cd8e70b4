"""Time a replication of etf14 under a mandate, against the long-only one and against cvxpy.

python benchmarks/mandates.py
"""

import cvxpy as cp
import numpy as np
import pandas as pd

from harness import interleaved, machine, replicator, size, table, verdict
from jackgap.models.streams import Purpose, stream

EXPONENTIAL = {"utility": "exponential", "risk_aversion": 5}
MEAN_VARIANCE = {"utility": "mean-variance", "risk_aversion": 5}
CVAR = {"utility": "cvar", "risk_aversion": 0.1}


def history(assets, periods=600):
    """Simulate a table of gross returns for so many assets.

    A table is needed, as a power utility has no expectation for short positions under normal
    returns.
    """
    rng = np.random.default_rng(0)
    base = replicator("etf14").model.sample(rng, periods)[:, np.arange(assets) % 14]
    noise = rng.normal(0, 0.02, base.shape) * (np.arange(assets) >= 14)
    return pd.DataFrame(base + noise).add_prefix("A")


def seconds_each(contenders, count):
    """Return the seconds of a replication for each contender, which must need no retries."""
    work = {name: lambda run=run: run(range(count)) for name, run in contenders.items()}
    for name, run in work.items():
        assert not run()[:, contenders[name].plan.columns.index("retries")].any(), name
    return {name: whole / count for name, whole in interleaved(work, 9).items()}


def simple_mandates():
    """Time each mandate of bounds alone against the same problem without it.

    Mean-variance is timed against the default utility.
    """
    table_of_14 = history(14), {"values": "gross"}
    cases = {
        "cash": ("etf14", {}, {"cash": 0.03}),
        "mean-variance": ("etf14", {}, MEAN_VARIANCE),
        "short to -0.1, exponential": ("etf14", EXPONENTIAL, {"min_weight": -0.1}),
        "short to -0.3, exponential": ("etf14", EXPONENTIAL, {"min_weight": -0.3}),
        "short to -0.1, from a table": (*table_of_14, {"min_weight": -0.1}),
        "short to -0.3, from a table": (*table_of_14, {"min_weight": -0.3}),
        "all three": ("etf14", {}, MEAN_VARIANCE | {"min_weight": -0.1, "cash": 0.03}),
    }
    for n in size((100, 1000), (8,)):
        for name, (source, shared, more) in cases.items():
            pair = {
                k: replicator(source, n=n, **shared, **extra) for k, extra in enumerate(({}, more))
            }
            before, after = seconds_each(pair, size(200_000 // n, 2)).values()
            verdict(f"n = {n}, {name}", after / before, at_most=2, detail=f"{after * 1e6:.0f} us")


class CvxpyPeer:
    """Clarabel through cvxpy, with one parameterised problem for each size."""

    def __init__(self, assets, options):
        self._assets, self._options, self._problems = assets, options, {}

    def _problem(self, n):
        options, x = self._options, cp.Variable(self._assets)
        constraints, charge = [cp.sum(x) == 1, x >= options.get("min_weight", 0)], 0
        turnover = cp.norm1(x - 1 / self._assets)
        constraints += [cp.sum(x[:7]) <= 0.4, cp.sum(x[9:12]) >= 0.2] * ("limit" in options)
        if "max_leverage" in options:
            constraints.append(cp.norm1(x) <= options["max_leverage"])
        if "max_turnover" in options:
            constraints.append(turnover <= options["max_turnover"])
        if "cost" in options:
            charge = cp.Variable()
            constraints.append(charge >= options["cost"] * turnover)
        utility, aversion = options.get("utility"), options.get("risk_aversion")
        # Mean-variance needs only the sample's mean and a root of its covariance.
        data = cp.Parameter((self._assets + 1 if utility == "mean-variance" else n, self._assets))
        if utility == "mean-variance":
            value = data[0] @ x - 1 - charge - aversion / 2 * cp.sum_squares(data[1:] @ x)
        elif utility == "cvar":
            threshold, loss = cp.Variable(), 1 - data @ x + charge
            risk = threshold + cp.mean(cp.pos(loss - threshold)) / 0.05
            value = -(1 - aversion) * cp.mean(loss) - aversion * risk
        elif utility == "exponential":
            value = -cp.mean(cp.exp(-aversion * (data @ x - charge - 1))) / aversion
        else:
            value = cp.mean(cp.power(data @ x - charge, 0.2, approx=False))
        return data, cp.Problem(cp.Maximize(value), constraints)

    def __call__(self, sample):
        values = []
        for rows in (part for parts in (1, 2, 4) for part in np.split(sample, parts)):
            if len(rows) not in self._problems:
                self._problems[len(rows)] = self._problem(len(rows))
            data, problem = self._problems[len(rows)]
            if self._options.get("utility") == "mean-variance":
                mean = rows.mean(axis=0)
                rows = np.vstack([mean, np.linalg.cholesky(np.cov(rows.T, ddof=0)).T])
            data.value = rows
            values.append(problem.solve("CLARABEL", warm_start=False, max_step_fraction=0.9))
        return values


def against_cvxpy(source, shared, n, options):
    """Return a replication's seconds, cvxpy's time over that, and the largest difference."""
    names = replicator(source, **shared).model.names
    holdings = {"holdings": dict.fromkeys(names, 1 / len(names))}
    settings = shared | options | (holdings if {"cost", "max_turnover"} & options.keys() else {})
    if "limit" in options:
        settings["limit"] = [f"{'+'.join(names[:7])}<=0.4", f"{'+'.join(names[9:12])}>=0.2"]
    ours, peer = replicator(source, n=n, **settings), CvxpyPeer(len(names), options)
    count = size(max(1, 700_000 // (n * len(names))), 1)
    rows, sample = ours(range(count)), ours.model.sample(stream(0, Purpose.ASSESSMENT, 0, 0), n)
    assert not rows[:, ours.plan.columns.index("retries")].any()
    difference = np.abs(rows[0, :7] - peer(sample)).max()
    contenders = {"ours": lambda: ours(range(count)), "peer": lambda: peer(sample)}
    seconds = interleaved(contenders, 5 if len(names) < 100 else 1)
    return seconds["ours"] / count, seconds["peer"] * count / seconds["ours"], difference


def general_mandates():
    """Time the mandates that need the interior-point method against cvxpy."""
    everything = {"limit": True, "max_turnover": 1.2, "cost": 0.002}
    shorts = {"min_weight": -0.3, "max_leverage": 1.6}
    cases = {
        "two constraints": {"limit": True},
        "turnover": {"max_turnover": 0.4},
        "costs": {"cost": 0.002},
        "all three": everything,
        "and leverage, exponential": everything | shorts | EXPONENTIAL,
        "and leverage, cvar": everything | shorts | CVAR,
        "and leverage, mean-variance": everything | shorts | MEAN_VARIANCE,
    }
    runs = [(name, "etf14", {}, size(1000, 80), options) for name, options in cases.items()]
    large = history(size(140, 14)), {"values": "gross"}, size(1000, 80), everything
    runs += [("all three, n = 10,000", "etf14", {}, size(10_000, 80), everything)]
    rows = []
    for name, *arguments in [*runs, ("all three, 140 assets", *large)]:
        seconds, ratio, difference = against_cvxpy(*arguments)
        verdict(f"{name}: cvxpy's time over ours", ratio, at_least=20)
        rows.append([name, f"{1e3 * seconds:.2f}", f"{ratio:.0f}", f"{difference:.0e}"])
    print(table(["mandate", "milliseconds", "cvxpy over ours", "largest difference"], rows))


if __name__ == "__main__":
    print(machine())
    simple_mandates()
    general_mandates()
