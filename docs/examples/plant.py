import pyomo.environ as pyo
from mpisppy.utils import sputils

DEMANDS, CHANCES = [40, 70, 100], [0.5, 0.3, 0.2]


def scenario_creator(name, penalty):
    k, model = sputils.extract_num(name), pyo.ConcreteModel()
    model.capacity = pyo.Var(bounds=(0, 120))
    model.short = pyo.Var(within=pyo.NonNegativeReals)
    model.meet = pyo.Constraint(expr=model.capacity + model.short >= DEMANDS[k])
    model.cost = pyo.Objective(expr=3 * model.capacity + penalty * model.short)
    sputils.attach_root_node(model, 3 * model.capacity, [model.capacity])
    model._mpisppy_probability = CHANCES[k]
    return model


def inparser_adder(cfg):
    cfg.add_to_config("penalty", "The cost of a unit short", domain=float, default=5.0)


def kw_creator(cfg):
    return {"penalty": cfg.penalty}
