"""Random one-scenario models from the whole interface of each modelling tool.

Each tool's function returns a small linear model with a variable "x0", and two lists of functions
that add a feature to it: those that keep it a linear or integer program, and those that do not.
"""

import highspy
import numpy as np

from jackgap.models.highs_threads import reset_thread_pool

COUNT = 5


class Data:
    """A bounded problem that 0 satisfies, and whose optimum has most variables off 0."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.upper, self.gain = (
            rng.uniform(*ends, COUNT).round(2).tolist() for ends in ((2, 9), (1, 5))
        )
        self.rows = rng.uniform(0.2, 2, (3, COUNT)).round(2).tolist()
        self.rhs = (0.7 * np.array(self.rows) @ self.upper).round(2).tolist()
        self.sign, self.constant = int(rng.choice([-1, 1])), float(rng.integers(-9, 9))
        self.seed, self.draws = seed, rng.random(50)

    def features(self, every):
        """One in turn, so that each is met, and now and then others."""
        return [
            feature
            for k, feature in enumerate(every)
            if k == self.seed % len(every) or self.draws[k] < 0.05
        ]

    def dot(self, weights, x):
        return sum(weight * variable for weight, variable in zip(weights, x, strict=True))


def pyomo(d):
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunction
    from pyomo.mpec import Complementarity, complements

    m = pyo.ConcreteModel()
    m.x0, m.y = (
        pyo.Var(bounds=(0, d.upper[0])),
        pyo.Var(range(1, COUNT), bounds=lambda _, k: (0, d.upper[k])),
    )
    x = [m.x0, *m.y.values()]
    m.rows = pyo.Constraint(range(3), rule=lambda _, k: d.dot(d.rows[k], x) <= d.rhs[k])
    m.gain = pyo.Expression(expr=d.dot(d.gain, x) + d.constant)
    m.aim = pyo.Objective(expr=d.sign * m.gain, sense=pyo.maximize if d.sign > 0 else pyo.minimize)

    def add(component):
        m.add_component(f"c{len(list(m.component_objects()))}", component)
        return component

    def suffix(name, values):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(name).update(values)

    def block(is_active):
        inner = add(pyo.Block())
        inner.z = pyo.Var(bounds=(0, 1.5))
        inner.tie = pyo.Constraint(expr=x[1] <= inner.z)
        add(pyo.Constraint(expr=x[2] <= inner.z + 0.25))
        inner.activate() if is_active else inner.deactivate()

    def parameter():
        component = add(pyo.Param(mutable=True, initialize=9))
        add(pyo.Constraint(expr=component * x[1] + x[2] <= component))
        component.set_value(1.5)

    read = [
        lambda: add(pyo.Constraint(expr=pyo.inequality(-1, x[1] - x[2], 0.5))),
        lambda: add(pyo.Constraint(expr=x[1] + 1 == 2 * x[3] + 1)),
        lambda: add(pyo.ConstraintList()).add(x[2] / 2 <= 0.4),
        lambda: add(pyo.Constraint(expr=x[1] <= 0.1)).deactivate(),
        lambda: add(pyo.Constraint(rule=lambda _: pyo.Constraint.Skip)),
        lambda: add(pyo.Objective(expr=x[1])).deactivate(),
        lambda: add(pyo.Reference(m.y)),
        lambda: setattr(x[1], "domain", pyo.Binary),
        lambda: setattr(x[2], "domain", pyo.NonNegativeIntegers),
        lambda: setattr(x[3], "domain", pyo.UnitInterval),
        lambda: setattr(x[3], "domain", add(pyo.RangeSet(0, 1))),
        lambda: (x[4].fix(0.5), add(pyo.Constraint(expr=x[4] * x[1] <= 0.7))),
        lambda: (x[4].setlb(None), x[4].setub(0.3)),
        lambda: (block(True), block(False)),
        parameter,
        lambda: suffix("scaling_factor", [(x[1], 10)]),
        lambda: add(pyo.Suffix(direction=pyo.Suffix.IMPORT)),
    ]
    refused = [
        lambda: add(pyo.SOSConstraint(var=m.y, sos=1)),
        lambda: (suffix("sosno", [(x[1], 1), (x[2], 1)]), suffix("ref", [(x[1], 1), (x[2], 2)])),
        lambda: add(pyo.Constraint(expr=add(pyo.Var(bounds=(0, 1))) * x[0] <= 1)),
        lambda: add(pyo.Constraint(expr=pyo.exp(x[0]) <= 2)),
        lambda: add(pyo.Constraint(expr=abs(x[0]) <= 1)),
        lambda: add(Disjunction(expr=[[x[1] == 0], [x[2] == 0]])),
        lambda: add(Complementarity(expr=complements(x[1] >= 0, x[2] >= 0))),
        lambda: add(pyo.LogicalConstraint(expr=add(pyo.BooleanVar()))),
        lambda: add(pyo.Var(domain=add(pyo.RangeSet(0, 6, 3)))),
        lambda: add(pyo.Objective(expr=x[1])),
    ]
    return m, read, refused


def pyomo_optimum(m):
    import pyomo.environ as pyo

    pyo.SolverFactory("appsi_highs").solve(m, options={"mip_rel_gap": 0})
    return pyo.value(m.aim)


def pulp(d):
    import pulp

    m = pulp.LpProblem("random", pulp.LpMaximize if d.sign > 0 else pulp.LpMinimize)
    new = getattr(m, "add_variable", pulp.LpVariable)
    x = [new(f"x{k}", 0, d.upper[k]) for k in range(COUNT)]
    m += d.sign * (pulp.lpDot(d.gain, x) + d.constant)
    for row, rhs in zip(d.rows, d.rhs, strict=True):
        m += pulp.lpDot(row, x) <= rhs
    is_new = hasattr(m, "has_sos")

    def capped(name, *domain, cat):
        m.addConstraint(x[1] <= 1.3 * new(name, *domain, cat=cat))

    def changed():
        m.addConstraint(x[2] <= 9, "later")
        (m.get_constraint_by_name if hasattr(m, "get_constraint_by_name") else m.constraints.get)(
            "later"
        ).changeRHS(0.7)

    def sos():
        members = {x[1]: 1, x[2]: 2}
        m.add_sos_group(pulp._rustcore.SosKind.Sos1, None, members) if is_new else m.sos1.update(
            {0: members}
        )

    read = [
        lambda: m.addConstraint(x[1] + 1 == 2 * x[3] + 1),
        lambda: m.addConstraint(pulp.lpDot([-1, -2], x[1:3]) + 3 >= 0),
        lambda: m.addConstraint(x[1] + x[1] - x[2] + x[2] <= 1.1),
        lambda: m.addConstraint(0 * x[1] <= 1),
        lambda: capped("whole", 0, 1.8, cat="Integer"),
        lambda: capped("flag", cat="Binary"),
        lambda: capped("plain", 0, 0.8, cat="Continuous" if is_new else "continuous"),
        lambda: capped("free", None, 0.6, cat="Continuous"),
        lambda: [m.addConstraint(x[3] <= k, "cap" if is_new else None) for k in (0.5, 1.5)],
        lambda: (x[4].setInitialValue(0.5), x[4].fixValue()),
        lambda: x[2].bounds(0, 0.9),
        lambda: m.setObjective(d.sign * x[0]),
        lambda: m.addConstraint(x[3] / 4 <= 0.1, "a name, with [signs]"),
        changed,
    ]
    return m, read, [sos]


def pulp_optimum(m):
    import pulp

    m.solve(pulp.HiGHS(msg=False, gapRel=0))
    return pulp.value(m.objective)


def linopy(d):
    import linopy
    import pandas as pd

    m, index = linopy.Model(), pd.Index(range(1, COUNT), name="k")
    x0, y = (
        m.add_variables(0, d.upper[0], name="x0"),
        m.add_variables(0, pd.Series(d.upper[1:], index), name="y"),
    )

    def dot(weights):
        return weights[0] * x0 + (y * pd.Series(weights[1:], index)).sum()

    for row, rhs in zip(d.rows, d.rhs, strict=True):
        m.add_constraints(dot(row) <= rhs)
    m.add_objective(d.sign * dot(d.gain), sense="max" if d.sign > 0 else "min")
    odd = pd.Series([True, False, True, False], index)

    def changed():
        component = m.add_constraints(y.sum() <= 99)
        assert m.matrices.b.max() >= 99
        component.update(rhs=3.5) if hasattr(component, "update") else setattr(
            component, "rhs", 3.5
        )

    read = [
        lambda: m.add_constraints(y <= 1.2, mask=odd),
        lambda: m.add_constraints(y - m.add_variables(0, 0.7, coords=[index], mask=odd) <= 0.1),
        lambda: m.add_constraints(y.sum() - 3.3 * m.add_variables(binary=True) <= 0),
        lambda: m.add_constraints(y.sum() - m.add_variables(0, 2.5, integer=True) <= 0),
        lambda: m.add_constraints(y.sum() - x0 == 0),
        lambda: m.add_constraints(y - y.roll(k=1) >= -0.2),
        lambda: m.add_constraints(y + y + 1 <= 3),
        lambda: m.remove_constraints(m.add_constraints(y <= 0.1).name),
        lambda: m.add_objective(d.sign * y.sum(), overwrite=True, sense=m.objective.sense),
        changed,
    ]
    refused = [lambda: m.add_objective(x0 * x0 + 1 * x0, overwrite=True)]
    refused += [lambda: m.add_sos_constraints(y, 1, "k")] * hasattr(m, "add_sos_constraints")
    if hasattr(m, "add_indicator_constraints"):
        refused += [
            lambda: m.add_indicator_constraints(m.add_variables(binary=True), 1, 1 * x0, "<=", 1),
            lambda: m.add_variables(1, 5, semi_continuous=True),
        ]
    return m, read, refused


def linopy_optimum(m):
    getattr(m.matrices, "clean_cached_properties", lambda: None)()
    m.solve("highs", output_flag=False, mip_rel_gap=0)
    return m.objective.value


def highs(d):
    m, kinds = highspy.Highs(), highspy.HighsVarType
    m.silent()
    x = [m.addVariable(0, d.upper[k], d.sign * d.gain[k], name=f"x{k}") for k in range(COUNT)]
    m.changeObjectiveSense(highspy.ObjSense.kMaximize if d.sign > 0 else highspy.ObjSense.kMinimize)
    m.changeObjectiveOffset(d.constant)
    for row, rhs in zip(d.rows, d.rhs, strict=True):
        m.addConstr(d.dot(row, x) <= rhs)

    def objective():
        goal = highspy.HighsLinearObjective()
        goal.weight, goal.coefficients = 1, -np.ones(m.getNumCol())
        m.addLinearObjective(goal)

    def hessian():
        starts = np.minimum(np.arange(m.getNumCol() + 1), 1)
        m.passHessian(
            m.getNumCol(), 1, highspy.HessianFormat.kTriangular, starts, [0], [-d.sign * 1.0]
        )

    read = [
        lambda: m.addRow(-1, 0.5, 2, [1, 2], [1, -1]),
        lambda: m.addRow(-highspy.kHighsInf, highspy.kHighsInf, 1, [1], [1]),
        lambda: m.addConstr(x[1] + 1 == 2 * x[3] + 1),
        lambda: m.addConstr(x[1] <= 1.3 * m.addBinary()),
        lambda: m.addConstr(x[2] <= m.addIntegral(0, 1.8)),
        lambda: m.addCol(d.sign * 9.0, 0, 2, 1, [0], [1.5]),
        lambda: m.changeCoeff(0, 1, 7.5),
        lambda: m.changeColBounds(4, -1e30, 0.3),
        lambda: m.changeColCost(2, -d.sign * 1.0),
        lambda: m.deleteRows(1, [1]),
        lambda: m.ensureRowwise() if hasattr(m, "ensureRowwise") else None,
        lambda: (reset_thread_pool(), m.run()),
        lambda: m.setOptionValue("time_limit", 99.0),
    ]
    refused = [
        objective,
        hessian,
        lambda: (m.changeColBounds(1, 1.5, 2), m.changeColIntegrality(1, kinds.kSemiContinuous)),
        lambda: m.changeColIntegrality(2, kinds.kSemiInteger),
        lambda: m.setOptionValue("solve_relaxation", True),
    ]
    return m, read, refused


def highs_optimum(m):
    m.setOptionValue("mip_rel_gap", 0.0), m.run()
    return m.getObjectiveValue()


def gurobipy(d):
    import gurobipy as gp

    m = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    x = [m.addVar(0, d.upper[k], name=f"x{k}") for k in range(COUNT)]
    aim = d.sign * (d.dot(d.gain, x) + d.constant)
    m.setObjective(aim, gp.GRB.MAXIMIZE if d.sign > 0 else gp.GRB.MINIMIZE)
    rows = [m.addConstr(d.dot(row, x) <= rhs) for row, rhs in zip(d.rows, d.rhs, strict=True)]
    m.update()
    read = [
        lambda: m.addRange(x[1] - x[2], -1, 0.5),
        lambda: m.addLConstr(x[1] + 1, "=", 2 * x[3] + 1),
        lambda: m.addMConstr(np.array([[1.0, 2.0]]), x[1:3], "<", np.array([2.5])),
        lambda: m.addConstr(x[1] <= 1.3 * m.addVar(0, 5, vtype="B")),
        lambda: m.addConstr(x[2] <= m.addMVar(2, ub=0.9, vtype="I").sum() + 0.2),
        lambda: m.addVar(0, 2, d.sign * 9.0, column=gp.Column([1.5], rows[:1])),
        lambda: m.chgCoeff(rows[0], x[1], 7.5),
        lambda: m.remove(rows[1]),
        lambda: (x[4].setAttr("LB", -gp.GRB.INFINITY), x[4].setAttr("UB", 0.3)),
        lambda: (rows[2].setAttr("Lazy", 1), rows[2].setAttr("CTag", "tag")),
        lambda: (x[1].setAttr("Start", 1), x[1].setAttr("BranchPriority", 3)),
        lambda: m.setObjectiveN(aim, 0),
        lambda: m.optimize(),
    ]
    refused = [
        lambda: m.addQConstr(x[1] * x[2] <= 1),
        lambda: m.setObjective(aim - d.sign * x[0] * x[0]),
        lambda: m.addSOS(1, x[1:3]),
        lambda: m.addGenConstrMax(x[1], x[2:4]),
        lambda: m.addGenConstrIndicator(m.addVar(vtype="B"), 1, x[1] <= 1),
        lambda: m.addGenConstrPWL(x[1], x[2], [0, 1, 9], [0, 2, 3]),
        lambda: m.setPWLObj(x[1], [0, 1, 9], [0, 2, 3]),
        lambda: m.addVar(1, 5, vtype="S"),
        lambda: (m.setObjectiveN(aim, 0), m.setObjectiveN(x[1], 1)),
        lambda: m.setObjectiveN(aim, 0, weight=-2),
        lambda: m.setAttr("NumScenarios", 2),
        lambda: m.setParam("LazyConstraints", 1),
    ]
    if hasattr(m, "addNLConstr"):
        refused += [
            lambda: m.addConstr(gp.nlfunc.exp(x[1]) <= 2),
            lambda: m.setObjective(aim + gp.nlfunc.exp(x[1])),
        ]
    return m, read, refused


def gurobipy_optimum(m):
    m.Params.MIPGap = 0
    m.optimize()
    return m.ObjVal


TOOLS = {
    "pyomo": (pyomo, pyomo_optimum),
    "pulp": (pulp, pulp_optimum),
    "linopy": (linopy, linopy_optimum),
    "highspy": (highs, highs_optimum),
    "gurobipy": (gurobipy, gurobipy_optimum),
}


def random_model(tool, seed):
    """Return a model, whether it has a part that is not linear, and the tool's feature count."""
    data = Data(seed)
    model, read, refused = TOOLS[tool][0](data)
    chosen = data.features(read + refused)
    # One part that is not linear is enough, and a tool may not take two.
    for feature in [part for part in chosen if part in read] + [
        part for part in chosen if part in refused
    ][:1]:
        feature()
    return model, any(part in refused for part in chosen), len(read + refused)


def tool_optimum(tool, model):
    reset_thread_pool()
    return TOOLS[tool][1](model)
