"""One maximised problem with a constant and an integer, in each modelling tool and in SciPy.

Rent whole `vans` and buy `stock`, then sell in two towns. A van carries 7.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

TOWNS = ["north", "south"]
DECISIONS = ["vans", "stock"]


def sample(rng, n):
    return {
        "demand": rng.uniform(0, 20, (n, 2)),
        "price": rng.uniform(6, 12, n),
        "fresh": rng.choice([0.0, 0.8, 1.0], n, p=[0.1, 0.3, 0.6]),
    }


def optimum(drawn, fixed=None):
    """Solve the extensive form, whose columns are vans, stock, and each scenario's sales."""
    n = len(drawn["price"])
    sales = np.kron(np.eye(n), [1, 1])
    rows = np.block(
        [
            [np.full((n, 1), -7), np.zeros((n, 1)), sales],
            [np.zeros((n, 1)), -drawn["fresh"][:, None], sales],
        ]
    )
    lower, upper = np.zeros(2 + 2 * n), np.concatenate([[9, 60], drawn["demand"].ravel()])
    if fixed:
        lower[:2] = upper[:2] = fixed
    gain = np.concatenate([[-11, -2], np.repeat(drawn["price"], 2) / n])
    result = milp(
        -gain,
        constraints=LinearConstraint(rows, ub=0),
        bounds=Bounds(lower, upper),
        integrality=np.arange(len(gain)) == 0,
        options={"mip_rel_gap": 0},
    )
    return 13 - result.fun


def pyomo(s):
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.sold = pyo.Var(TOWNS, bounds=lambda m, town: (0, s["demand"][TOWNS.index(town)]))
    m.vans, m.stock = pyo.Var(within=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 60))
    sales = pyo.quicksum(m.sold.values())
    m.carried = pyo.Constraint(expr=sales <= 7 * m.vans)
    m.held = pyo.Constraint(expr=s["fresh"] * m.stock + 4 >= sales + 4)
    m.gain = pyo.Objective(
        expr=13 + s["price"] * sales - 11 * m.vans - 2 * m.stock, sense=pyo.maximize
    )
    return m


def pulp(s):
    import pulp

    m = pulp.LpProblem("vans", pulp.LpMaximize)
    vans, stock = m.add_variable("vans", 0, 9, "Integer"), m.add_variable("stock", 0, 60)
    sales = pulp.lpSum(m.add_variable(t, 0, d) for t, d in zip(TOWNS, s["demand"], strict=True))
    m += 13 + s["price"] * sales - 11 * vans - 2 * stock
    m += sales <= 7 * vans
    m += s["fresh"] * stock + 4 >= sales + 4
    return m


def linopy(s):
    import linopy
    import pandas as pd

    m = linopy.Model()
    vans, stock = (
        m.add_variables(0, 9, name="vans", integer=True),
        m.add_variables(0, 60, name="stock"),
    )
    demand = pd.Series(s["demand"], pd.Index(TOWNS, name="town"))
    sales = m.add_variables(0, demand, name="sold").sum()
    m.add_constraints(sales <= 7 * vans)
    m.add_constraints(s["fresh"] * stock >= sales)
    # It refuses a constant in the objective.
    one = m.add_variables(1, 1, name="one")
    m.add_objective(13 * one + s["price"] * sales - 11 * vans - 2 * stock, sense="max")
    return m


def highspy(s):
    import highspy

    m = highspy.Highs()
    m.silent()
    vans, stock = m.addIntegral(0, 9, name="vans"), m.addVariable(0, 60, name="stock")
    sales = m.addVariable(0, s["demand"][0]) + m.addVariable(0, s["demand"][1])
    m.addConstr(sales <= 7 * vans)
    m.addConstr(s["fresh"] * stock + 4 >= sales + 4)
    m.setObjective(13 + s["price"] * sales - 11 * vans - 2 * stock, highspy.ObjSense.kMaximize)
    return m


def gurobipy(s):
    import gurobipy as gp

    m = gp.Model()
    sales = m.addVars(TOWNS, ub=s["demand"].tolist(), name="sold").sum()
    vans, stock = m.addVar(ub=9, vtype="I", name="vans"), m.addVar(ub=60, name="stock")
    m.addConstr(sales <= 7 * vans)
    m.addConstr(s["fresh"] * stock + 4 >= sales + 4)
    m.setObjective(13 + s["price"] * sales - 11 * vans - 2 * stock, gp.GRB.MAXIMIZE)
    return m


BUILDERS = [pyomo, pulp, linopy, highspy, gurobipy]
