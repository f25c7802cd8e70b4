import pyomo.environ as pyo

import jackgap


def sample(rng, n):
    return {"demand": rng.uniform(0, 100, n), "price": rng.uniform(10, 20, n)}


def build(scenario):
    day = pyo.ConcreteModel()
    day.order = pyo.Var(bounds=(0, 80))
    day.sold = pyo.Var(bounds=(0, scenario["demand"]))
    day.stock = pyo.Constraint(expr=day.sold <= day.order)
    profit = scenario["price"] * day.sold - 5 * day.order
    day.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return day


def model():
    return jackgap.ScenarioModel(sample, build, ["order"])
