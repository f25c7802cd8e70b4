import pulp

import jackgap


def sample(rng, n):
    return {"demand": rng.uniform(0, 100, n), "price": rng.uniform(10, 20, n)}


def build(scenario):
    day = pulp.LpProblem("kiosk", pulp.LpMaximize)
    order = day.add_variable("order", 0, 80)
    sold = day.add_variable("sold", 0, scenario["demand"])
    day += scenario["price"] * sold - 5 * order - 20
    day += sold <= order
    return day


def model():
    return jackgap.ScenarioModel(sample, build, ["order"])
