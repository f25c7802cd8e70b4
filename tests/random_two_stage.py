"""Random two-stage problems with a finite list of scenarios, in every form that jackgap takes.

The right values come from an extensive form that SciPy solves.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

#: The ways in which an extensive form can fail to be a mean, each with the words that name it.
COUPLINGS = {
    "probability": "not a mean over the scenarios",
    "sum": "not a mean over the scenarios",
    "first-stage cost": "not a mean over the scenarios: the cost of 'x0'",
    "limit on a mean": "'tie' ties scenarios",
    "neighbours": "'link\\d+' ties scenarios",
    "shared variable": "share the variable 'peak'",
    "ring": "'r\\d+n\\d+' depends on more than one scenario",
    "sample's mean": "'r\\d+n0' depends on more than one scenario",
}


class Scenario(NamedTuple):
    """Pay cost @ y, where technology @ x + recourse @ y >= need, and 0 <= y <= upper."""

    cost: np.ndarray
    technology: np.ndarray
    recourse: np.ndarray
    need: np.ndarray
    upper: np.ndarray
    probability: float


class Problem:
    """Its first stage has 0 <= x <= 6 and a budget, and a dear last column serves every row."""

    def __init__(self, seed, count=None, integer=None):
        rng = np.random.default_rng(seed)
        first, later, rows = rng.integers(1, 4), rng.integers(1, 4), rng.integers(1, 4)
        self.cost, self.budget = rng.integers(1, 6, first) / 2, 5.0 * first
        self.sign, self.constant = int(rng.choice([1, -1])), float(rng.integers(-5, 6))
        self.is_integer = seed % 4 == 0 if integer is None else integer
        self.by_scenario, self.names = rng.random() < 0.5, [f"x{j}" for j in range(first)]
        probabilities = rng.dirichlet(np.full(count or rng.integers(2, 7), 3.0))

        def numbers(low, high, *shape):
            return rng.integers(low, high, shape).astype(float)

        def draw():
            return {
                "cost": np.append(numbers(-2, 9, later), 20 + numbers(0, 9)),
                "technology": numbers(0, 3, rows, first),
                "recourse": np.hstack([numbers(-1, 3, rows, later), np.ones((rows, 1))]),
                "upper": np.append(numbers(1, 6, later), 99),
            }

        fixed = {key: value for key, value in draw().items() if rng.random() < 0.6}
        self.scenarios = [
            Scenario(**(draw() | fixed), need=rng.uniform(2, 14, rows).round(2), probability=p)
            for p in probabilities
        ]
        self.probabilities = probabilities

    def optimum(self, scenarios=None, x=None, weight=0.0, level=0.5):
        """Solve for (1 - weight) times the mean plus weight times the CVaR, with x fixed if given.

        The columns are x, each scenario's y, a threshold, and each scenario's excess over it.
        """
        scenarios = scenarios or self.scenarios
        n, first = len(scenarios), len(self.cost)
        p = np.array([s.probability for s in scenarios])
        p, upper = p / p.sum(), np.concatenate([s.upper for s in scenarios])
        totals = np.hstack([np.tile(self.cost, (n, 1)), block_diag(*(s.cost for s in scenarios))])
        technology = np.vstack([s.technology for s in scenarios])
        needs = np.hstack([technology, block_diag(*(s.recourse for s in scenarios))])
        budget = np.arange(totals.shape[1] + 1 + n) < first
        constraints = [
            LinearConstraint(
                np.pad(needs, ((0, 0), (0, 1 + n))), np.concatenate([s.need for s in scenarios])
            ),
            LinearConstraint(np.hstack([-totals, np.ones((n, 1)), np.eye(n)]), 0),
            LinearConstraint(1.0 * budget, ub=self.budget),
        ]
        lower = np.concatenate([np.zeros(totals.shape[1]), [-np.inf], np.zeros(n)])
        upper = np.concatenate([np.full(first, 6), upper, np.full(1 + n, np.inf)])
        if x is not None:
            lower[:first] = upper[:first] = x
        result = milp(
            np.concatenate([(1 - weight) * p @ totals, [weight], weight * p / (1 - level)]),
            constraints=constraints,
            bounds=Bounds(lower, upper),
            integrality=budget & self.is_integer,
            options={"mip_rel_gap": 0},
        )
        return self.sign * result.fun + self.constant

    def form(self, scenarios, coupling=None):
        """Return an extensive form: its columns' upper bounds and costs, and its rows of >=."""
        n, (rows, later) = len(scenarios), scenarios[0].recourse.shape

        def in_order(count):
            pairs = [(k, j) for k in range(n) for j in range(count)]
            return pairs if self.by_scenario else sorted(pairs, key=lambda pair: pair[::-1])

        columns = {name: [6.0, cost] for name, cost in zip(self.names, self.cost, strict=True)}
        for k, j in in_order(later):
            weight = {"probability": scenarios[k].probability, "sum": 1}.get(coupling, 1 / n)
            columns[f"y{k}n{j}"] = [scenarios[k].upper[j], weight * scenarios[k].cost[j]]
        limits = {"budget": (dict.fromkeys(self.names, -1.0), -self.budget)}
        for k, i in in_order(rows):
            s, owner = scenarios[k], (k + 1) % n if coupling == "ring" else k
            terms = dict(zip(self.names, s.technology[i], strict=True))
            terms |= {f"y{k}n{j}": s.recourse[i, j] for j in range(later - 1)}
            is_mean = coupling == "sample's mean" and i == 0
            need = np.mean([each.need[0] for each in scenarios]) if is_mean else s.need[i]
            limits[f"r{k}n{i}"] = terms | {f"y{k}n{later - 1}": 1.0}, need
            if coupling == "ring":
                limits[f"r{k}n{i}"][0][f"z{owner}"] = 1.0
                columns[f"z{k}"] = [1.0, 3 / n]
                limits[f"r{k}n{rows}"] = {f"z{k}": -1.0, f"y{k}n0": -1.0}, -s.need[0]
        if coupling == "first-stage cost":
            columns["x0"][1] *= n
        elif coupling == "limit on a mean":
            limits["tie"] = {f"y{k}n0": -1 / n for k in range(n)}, -0.5
        elif coupling == "neighbours":
            limits |= {f"link{k}": ({f"y{k}n0": 1.0, f"y{k - 1}n0": -1.0}, -1) for k in range(1, n)}
        elif coupling == "shared variable":
            columns["peak"] = [99.0, 1.0]
            limits |= {f"top{k}": ({"peak": 1.0, f"y{k}n0": -1.0}, 0) for k in range(n)}
        return columns, limits

    def builder(self, tool, coupling=None):
        return lambda scenarios: tool(self, *self.form(scenarios, coupling))

    def write_smps(self, folder):
        """Write the first scenario as the core, and every number of each in a stoch file."""
        columns, limits = self.form(self.scenarios[:1])
        core = ["NAME random", "OBJSENSE", " MAX" if self.sign < 0 else " MIN", "ROWS", " N obj"]
        core += [*(f" G {row}" for row in limits), "COLUMNS"]
        for name, (_, cost) in columns.items():
            core.append(f" {name} obj {self.sign * cost}")
            core += [f" {name} {row} {t[name]}" for row, (t, _) in limits.items() if name in t]
        core += ["RHS", f" rhs obj {-self.constant}"]
        core += [*(f" rhs {row} {need}" for row, (_, need) in limits.items()), "BOUNDS"]
        for name, (upper, _) in columns.items():
            core.append(f" {'UI' if self.is_integer and name[0] == 'x' else 'UP'} b {name} {upper}")
        stoch = ["STOCH random", "SCENARIOS DISCRETE"]
        for k, scenario in enumerate(self.scenarios):
            columns, limits = self.form([scenario])
            stoch.append(f" SC s{k} ROOT {scenario.probability} later")
            for name, (upper, cost) in list(columns.items())[len(self.names) :]:
                stoch += [f" {name} obj {self.sign * cost}", f" UP b {name} {upper}"]
            for row, (terms, need) in list(limits.items())[1:]:
                stoch += [f" rhs {row} {need}", *(f" {c} {row} {v}" for c, v in terms.items())]
        time = ["TIME random", "PERIODS", " x0 budget now", " y0n0 r0n0 later"]
        for suffix, lines in {"cor": core, "tim": time, "sto": stoch}.items():
            (folder / f"random.{suffix}").write_text("\n".join([*lines, "ENDATA\n"]))
        return folder


def _dot(terms, variables):
    return sum(float(value) * variables[name] for name, value in terms.items())


def _objective(problem, columns, variables):
    costs = {name: problem.sign * cost for name, (_, cost) in columns.items()}
    return _dot(costs, variables) + problem.constant


def highspy(problem, columns, limits):
    import highspy

    m = highspy.Highs()
    m.silent()
    x = {
        name: (m.addIntegral if problem.is_integer and name[0] == "x" else m.addVariable)(
            0, upper, name=name
        )
        for name, (upper, _) in columns.items()
    }
    for row, (terms, need) in limits.items():
        m.addConstr(_dot(terms, x) >= need, name=row)
    sense = highspy.ObjSense.kMaximize if problem.sign < 0 else highspy.ObjSense.kMinimize
    m.setObjective(_objective(problem, columns, x), sense)
    return m


def pulp(problem, columns, limits):
    import pulp

    m = pulp.LpProblem("random", pulp.LpMaximize if problem.sign < 0 else pulp.LpMinimize)
    kinds = dict.fromkeys(problem.names if problem.is_integer else (), "Integer")
    x = {k: m.add_variable(k, 0, v[0], kinds.get(k, "Continuous")) for k, v in columns.items()}
    m += _objective(problem, columns, x)
    for row, (terms, need) in limits.items():
        m += _dot(terms, x) >= float(need), row
    return m


def pyomo(problem, columns, limits):
    import pyomo.environ as pyo

    m, x = pyo.ConcreteModel(), {}
    for name, (upper, _) in columns.items():
        domain = pyo.Integers if problem.is_integer and name[0] == "x" else pyo.Reals
        x[name] = pyo.Var(within=domain, bounds=(0, upper))
        m.add_component(name, x[name])
    for row, (terms, need) in limits.items():
        m.add_component(row, pyo.Constraint(expr=_dot(terms, x) >= need))
    sense = pyo.maximize if problem.sign < 0 else pyo.minimize
    m.aim = pyo.Objective(expr=_objective(problem, columns, x), sense=sense)
    return m


TOOLS = [highspy, pulp, pyomo]
