import pyomo.environ as pyo

import jackgap


def from_uniform(u):
    return {"demand": 100 * u[:, 0], "price": 10 + 10 * u[:, 1]}


def sample(rng, n):
    return from_uniform(rng.random((n, 2)))


def build(scenario):
    day = pyo.ConcreteModel()
    day.order = pyo.Var(bounds=(0, 80))
    day.sold = pyo.Var(bounds=(0, scenario["demand"]))
    day.stock = pyo.Constraint(expr=day.sold <= day.order)
    profit = scenario["price"] * day.sold - 5 * day.order
    day.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return day


def model():
    return jackgap.ScenarioModel(sample, build, ["order"], from_uniform=from_uniform, dimension=2)
