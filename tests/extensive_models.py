"""The vans problem of `tool_models`, as one model with a scenario index in each modelling tool."""

from tool_models import TOWNS


def pyomo(s):
    import pyomo.environ as pyo

    m, n = pyo.ConcreteModel(), len(s["price"])
    m.S = pyo.RangeSet(0, n - 1)
    m.sold = pyo.Var(m.S, TOWNS, bounds=lambda m, k, t: (0, s["demand"][k, TOWNS.index(t)]))
    m.vans, m.stock = pyo.Var(within=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 60))
    m.sales = pyo.Expression(m.S, rule=lambda m, k: sum(m.sold[k, town] for town in TOWNS))
    m.carried = pyo.Constraint(m.S, rule=lambda m, k: m.sales[k] <= 7 * m.vans)
    m.held = pyo.Constraint(m.S, rule=lambda m, k: s["fresh"][k] * m.stock >= m.sales[k])
    income = sum(s["price"][k] * m.sales[k] for k in m.S) / n
    m.gain = pyo.Objective(expr=13 + income - 11 * m.vans - 2 * m.stock, sense=pyo.maximize)
    return m


def pulp(s):
    import pulp

    m, n, income = pulp.LpProblem("vans", pulp.LpMaximize), len(s["price"]), []
    vans, stock = m.add_variable("vans", 0, 9, "Integer"), m.add_variable("stock", 0, 60)
    for k in range(n):
        limits = zip(TOWNS, s["demand"][k], strict=True)
        sales = pulp.lpSum(m.add_variable(f"sold_{k}_{town}", 0, most) for town, most in limits)
        m += sales <= 7 * vans
        m += float(s["fresh"][k]) * stock >= sales
        income.append(float(s["price"][k] / n) * sales)
    m += 13 + pulp.lpSum(income) - 11 * vans - 2 * stock
    return m


def linopy(s):
    import linopy
    import xarray as xr

    m, n = linopy.Model(), len(s["price"])
    vans = m.add_variables(0, 9, name="vans", integer=True)
    stock = m.add_variables(0, 60, name="stock")
    demand = xr.DataArray(s["demand"], {"scenario": range(n), "town": TOWNS})
    price, fresh = (xr.DataArray(s[key], {"scenario": range(n)}) for key in ("price", "fresh"))
    sales = m.add_variables(0, demand, name="sold").sum("town")
    m.add_constraints(sales - 7 * vans <= 0)
    m.add_constraints(sales - stock * fresh <= 0)
    # It refuses a constant in the objective, so each scenario has a variable that is fixed at 1.
    one = m.add_variables(1, 1, coords=[demand.indexes["scenario"]], name="one")
    m.add_objective((13 * one + sales * price).sum() / n - 11 * vans - 2 * stock, sense="max")
    return m


def highspy(s):
    import highspy

    m, n = highspy.Highs(), len(s["price"])
    m.silent()
    vans, stock = m.addIntegral(0, 9, -11, name="vans"), m.addVariable(0, 60, -2, name="stock")
    for demand, price, fresh in zip(s["demand"], s["price"], s["fresh"], strict=True):
        sales = m.addVariable(0, demand[0], price / n) + m.addVariable(0, demand[1], price / n)
        m.addConstr(sales <= 7 * vans)
        m.addConstr(fresh * stock >= sales)
    m.changeObjectiveOffset(13)
    m.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return m


def gurobipy(s):
    import gurobipy as gp

    m, n = gp.Model(), len(s["price"])
    sold = m.addVars(n, TOWNS, ub=s["demand"].ravel().tolist(), name="sold")
    vans, stock = m.addVar(ub=9, vtype="I", name="vans"), m.addVar(ub=60, name="stock")
    sales = [sold[k, TOWNS[0]] + sold[k, TOWNS[1]] for k in range(n)]
    m.addConstrs(sales[k] <= 7 * vans for k in range(n))
    m.addConstrs(s["fresh"][k] * stock >= sales[k] for k in range(n))
    income = gp.quicksum(s["price"][k] * sales[k] for k in range(n)) / n
    m.setObjective(13 + income - 11 * vans - 2 * stock, gp.GRB.MAXIMIZE)
    return m


BUILDERS = [pyomo, pulp, linopy, highspy, gurobipy]
