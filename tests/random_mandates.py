"""Random mandates, as jackgap's options and as a cvxpy model that knows nothing of those."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

OBJECTIVES = [
    {"utility": "power", "gamma": 0.5},
    {"utility": "log"},
    {"utility": "crra", "risk_aversion": 4},
    {"utility": "crra", "risk_aversion": 20},
    {"utility": "exponential", "risk_aversion": 6},
    {"utility": "mean-variance", "risk_aversion": 5},
    {"utility": "cvar", "risk_aversion": 0.2, "cvar_level": 0.9},
]


class MandateCase(NamedTuple):
    """A table of gross returns, and the options of a portfolio problem on it."""

    gross: np.ndarray
    options: dict
    #: Each linear constraint's coefficients, comparison and bound.
    rows: list

    @property
    def table(self):
        """The gross returns, with a column for cash if the mandate has it."""
        if "cash" not in self.options:
            return self.gross
        return np.c_[self.gross, np.full(len(self.gross), (1 + self.options["cash"]) ** (1 / 12))]


def names_of(count, options):
    return [f"asset_{k + 1}" for k in range(count)] + ["cash"] * ("cash" in options)


def random_case(seed):
    """Draw a random table, objective and mandate.

    Among them: repeated assets, equalities, constraints that leave no interior, and conflicts.
    """
    rng = np.random.default_rng(seed)
    assets, periods = rng.choice([2, 3, 6, 14]), rng.choice([5, 40, 150])
    noise = rng.standard_t(5, (periods, assets)).clip(-5, 5) + rng.normal(0.2, 1, (periods, 1))
    gross = np.exp(rng.choice([0.004, 0.03, 0.06]) * noise * rng.uniform(0.3, 1, assets))
    gross[:, -1] = gross[:, 0 if rng.random() < 0.1 else -1]
    options = OBJECTIVES[seed % len(OBJECTIVES)] | {"values": "gross", "periods_per_year": 12}

    def maybe(chance, name, *values):
        if rng.random() < chance:
            options[name] = values[rng.integers(len(values))]

    maybe(0.4, "cash", 0.0, 0.03)
    names = names_of(assets, options)

    def weights():
        x = rng.dirichlet(np.ones(len(names))) * (rng.random(len(names)) < 0.7)
        x[0] += 1 - x.sum()
        return dict(zip(names, x.tolist(), strict=True))

    maybe(0.6, "min_weight", -1, -0.2, 0.02)
    maybe(0.3, "max_weight", 0.5, 0.8)
    maybe(0.6 * (options.get("min_weight", 0) < 0), "max_leverage", 1, 1.6, 3)
    maybe(0.2, "target", weights())
    maybe(0.4, "max_turnover", 0, 0.1, 0.6, 5)
    maybe(0.4, "cost", 0.0005, 0.01)
    maybe("cost" in options or "max_turnover" in options, "holdings", weights())
    rows = []
    for _ in range(rng.choice([0, 0, 1, 2, 4])):
        row = rng.choice([0, 0, 1, 1, -1, 2.5], len(names))
        row[rng.integers(len(names))] = 1
        bound = round(float(row @ list(weights().values())), 2)
        signs = [["<="], [">="], ["="], ["<=", ">="]][rng.choice(4, p=[0.45, 0.35, 0.1, 0.1])]
        rows += [(row, sign, bound) for sign in signs]
    options["limit"] = [
        " ".join(f"{c:+g}*{n}" for c, n in zip(row, names, strict=True) if c) + f" {sign} {bound}"
        for row, sign, bound in rows
    ]
    return MandateCase(gross, options, rows)


def cvxpy_problem(case, table=None):
    """Return the case as a cvxpy problem, and the variable of its weights."""
    options, table = case.options, case.table if table is None else table
    x, periods = cp.Variable(table.shape[1]), table.shape[0]
    constraints = [cp.sum(x) == 1, x >= options.get("min_weight", 0)]
    constraints += [x <= options["max_weight"]] if "max_weight" in options else []
    constraints += [cp.norm1(x) <= options["max_leverage"]] if "max_leverage" in options else []
    for row, sign, bound in case.rows:
        constraints.append(
            {"<=": row @ x <= bound, ">=": row @ x >= bound, "=": row @ x == bound}[sign]
        )
    wealth, aversion = table @ x, options.get("risk_aversion")
    if "holdings" in options:
        turnover = cp.norm1(x - list(options["holdings"].values()))
        constraints += [turnover <= options["max_turnover"]] if "max_turnover" in options else []
    charge = options["cost"] * turnover if "cost" in options else 0
    net = wealth - charge
    if options["utility"] == "mean-variance":
        value = cp.mean(net) - 1 - aversion / 2 * cp.sum_squares(wealth - cp.mean(wealth)) / periods
    elif options["utility"] == "cvar":
        threshold = cp.Variable()
        risk = threshold + cp.mean(cp.pos(1 - net - threshold)) / (1 - options["cvar_level"])
        value = (1 - aversion) * (cp.mean(net) - 1) - aversion * risk
    else:
        value = cp.mean(
            {
                "power": lambda: cp.power(net, options["gamma"], approx=False),
                "log": lambda: cp.log(net),
                "crra": lambda: cp.power(net, 1 - aversion, approx=False) / (1 - aversion),
                "exponential": lambda: -cp.exp(-aversion * (net - 1)) / aversion,
            }[options["utility"]]()
        )
    if "target" in options:
        value -= 0.002 * cp.sum_squares(x - list(options["target"].values()))
    return cp.Problem(cp.Maximize(value), constraints), x
