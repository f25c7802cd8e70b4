"""An easy choice of capacity, beside a market split problem that branch and bound cannot finish.

The capacity costs 3, and a shortfall 10. The best is 70, at a cost of 270; 100 costs 300.
"""

import numpy as np

from jackgap.models.base import SolverOptions
from jackgap.models.linear.program import ProgramBuilder
from jackgap.models.linear.randomness import Discrete
from jackgap.models.two_stage.model import TwoStage


def market_split(*, is_recourse=False):
    weights, builder = np.random.default_rng(0).integers(100, size=(5, 40)), ProgramBuilder()
    builder.add_row("meet", 0.0, 0.0, np.inf, later=True)
    builder.add_column("capacity", 3.0, {"meet": 1.0}, (0.0, 120.0), later=False)
    builder.add_column("short", 10.0, {"meet": 1.0}, later=True)
    demand = Discrete.of(np.array([[40.0], [70.0], [100.0]]), np.array([0.5, 0.3, 0.2]))
    builder.make_random([("rhs", "meet", "")], demand)
    for i, row in enumerate(weights):
        builder.add_row(f"split{i}", float(row.sum() // 2), 0.0, 0.0, later=is_recourse)
        for name, sign in (("under", 1.0), ("over", -1.0)):
            builder.add_column(f"{name}{i}", 1.0, {f"split{i}": sign}, later=is_recourse)
    for j, column in enumerate(weights.T):
        entries = {f"split{i}": float(weight) for i, weight in enumerate(column) if weight}
        builder.add_column(f"taken{j}", 0.0, entries, (0.0, 1.0), later=is_recourse, integer=True)
    return TwoStage(builder.build(maximise=False, origin="A market split."), SolverOptions())
