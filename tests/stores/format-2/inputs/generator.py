"""An mpi-sppy module that makes a fresh scenario of any number."""

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


def scenario_creator(name):
    demand = np.random.default_rng(sputils.extract_num(name)).uniform(20, 100)
    model = pyo.ConcreteModel()
    model.capacity = pyo.Var(bounds=(0, 120))
    model.short = pyo.Var(within=pyo.NonNegativeReals)
    model.meet = pyo.Constraint(expr=model.capacity + model.short >= demand)
    model.cost = pyo.Objective(expr=3 * model.capacity + 10 * model.short)
    sputils.attach_root_node(model, 3 * model.capacity, [model.capacity])
    return model
