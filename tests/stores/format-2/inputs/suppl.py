"""An mpi-sppy module with a shared variable that a candidate may leave out."""

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


def scenario_creator(name):
    demand = np.random.default_rng(sputils.extract_num(name)).uniform(20, 100)
    model = pyo.ConcreteModel()
    model.capacity, model.spare = pyo.Var(bounds=(0, 120)), pyo.Var(bounds=(0, 120))
    model.short = pyo.Var(within=pyo.NonNegativeReals)
    model.meet = pyo.Constraint(expr=model.capacity + model.spare + model.short >= demand)
    first = 3 * model.capacity + 4 * model.spare
    model.cost = pyo.Objective(expr=first + 10 * model.short)
    sputils.attach_root_node(model, first, [model.capacity], nonant_ef_suppl_list=[model.spare])
    return model
