"""One newsvendor in each modelling tool."""

import highspy
import pyomo.environ as pyo

import jackgap


def sample(rng, n):
    return from_uniform(rng.random((n, 2)))


def from_uniform(uniforms):
    return {"demand": 100 * uniforms[:, 0], "price": 10 + 10 * uniforms[:, 1]}


def in_pulp(day):
    import pulp

    problem = pulp.LpProblem("kiosk", pulp.LpMaximize)
    order, sold = (
        problem.add_variable("order", 0, 80),
        problem.add_variable("sold", 0, day["demand"]),
    )
    problem += day["price"] * sold - 5 * order - 20
    problem += sold <= order
    return problem


def in_pyomo(day):
    model = pyo.ConcreteModel()
    model.order, model.sold = pyo.Var(bounds=(0, 80)), pyo.Var(bounds=(0, day["demand"]))
    model.stock = pyo.Constraint(expr=model.sold <= model.order)
    model.profit = pyo.Objective(expr=day["price"] * model.sold - 5 * model.order, sense="maximize")
    return model


def in_highspy(day):
    highs = highspy.Highs()
    order = highs.addVariable(0, 80, 5, name="order")
    sold = highs.addVariable(0, day["demand"], -day["price"], name="sold")
    highs.addConstr(sold <= order)
    return highs


def in_gurobipy(day):
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    order, sold = model.addVar(0, 80, 5, name="order"), model.addVar(0, day["demand"], name="sold")
    sold.Obj = -day["price"]
    model.addConstr(sold <= order)
    return model


def in_linopy(day):
    import linopy

    model = linopy.Model()
    order = model.add_variables(0, 80, name="order")
    sold = model.add_variables(0, day["demand"], name="sold")
    model.add_constraints(sold <= order)
    model.add_objective(5 * order - day["price"] * sold)
    return model


def kiosk(build):
    return jackgap.ScenarioModel(sample, build, ["order"], from_uniform=from_uniform, dimension=2)


with_pulp, with_pyomo, with_highspy = kiosk(in_pulp), kiosk(in_pyomo), kiosk(in_highspy)
with_gurobipy, with_linopy = kiosk(in_gurobipy), kiosk(in_linopy)
