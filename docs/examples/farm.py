import pyomo.environ as pyo

import jackgap

CROPS = ["wheat", "corn", "beets"]
PLANTING = {"wheat": 150, "corn": 230, "beets": 260}
YIELD = {"wheat": 2.5, "corn": 3, "beets": 20}
FEED = {"wheat": 200, "corn": 240, "beets": 0}
SELLING = {"wheat": 170, "corn": 150, "beets": 36}
BUYING = {"wheat": 238, "corn": 210, "beets": 1000}


def build(harvests):  # each is a multiple of the usual yield
    m, years = pyo.ConcreteModel(), range(len(harvests))
    m.acres = pyo.Var(CROPS, bounds=(0, None))
    m.sold = pyo.Var(years, CROPS, bounds=lambda m, s, c: (0, 6000 if c == "beets" else None))
    m.bought, m.dumped = pyo.Var(years, CROPS, bounds=(0, None)), pyo.Var(years, bounds=(0, None))
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)

    @m.Constraint(years, CROPS)
    def balance(m, s, c):
        used = FEED[c] + m.sold[s, c] + (m.dumped[s] if c == "beets" else 0)
        return harvests[s] * YIELD[c] * m.acres[c] + m.bought[s, c] >= used

    trade = sum(SELLING[c] * m.sold[s, c] - BUYING[c] * m.bought[s, c] for s, c in m.sold)
    income = (trade + 10 * sum(m.dumped.values())) / len(harvests)
    planting = sum(PLANTING[c] * m.acres[c] for c in CROPS)
    m.profit = pyo.Objective(expr=income - planting, sense=pyo.maximize)
    return m


def model():
    harvests = {"good": 1.2, "fair": 1.0, "bad": 0.8}
    return jackgap.ExtensiveModel.from_scenarios(harvests, build, decisions=["acres"])


def sampled():
    return jackgap.ExtensiveModel(lambda rng, n: rng.uniform(0.8, 1.2, n), build, ["acres"])
