"""A family of two-stage problems of any size: build plants, then ship to markets."""

import numpy as np

from jackgap.models.base import SolverOptions
from jackgap.models.linear.program import ProgramBuilder
from jackgap.models.linear.randomness import Continuous
from jackgap.models.two_stage.model import TwoStage


def network(
    plants, markets, *, random=("demand",), complete=True, integer=False, budget=None, **solving
):
    """Return a network of this size. Without ``complete`` recourse, every demand must be met."""
    rng, builder = np.random.default_rng(0), ProgramBuilder()

    def vary(kind, slot, least, most):
        if kind in random:
            builder.make_random([slot], Continuous(False, least, most - least))

    builder.add_row("budget", budget or 60.0 * markets, -np.inf, 0.0, later=False)
    for i in range(plants):
        builder.add_row(f"supply{i}", 0.0, -np.inf, 0.0, later=True)
        entries = {"budget": 1.0, f"supply{i}": -1.0}
        builder.add_column(f"plant{i}", rng.uniform(3, 5), entries, later=False, integer=integer)
        vary("yield", ("entry", f"supply{i}", f"plant{i}"), -1.0, -0.7)
    for j in range(markets):
        builder.add_row(f"demand{j}", 15.0, 0.0, np.inf, later=True)
        vary("demand", ("rhs", f"demand{j}", ""), 5.0, 25.0)
        if complete:
            builder.add_column(f"short{j}", 30.0, {f"demand{j}": 1.0}, later=True)
        for i in range(plants):
            name, cost = f"ship{i}-{j}", rng.uniform(1, 9)
            builder.add_column(name, cost, {f"supply{i}": 1.0, f"demand{j}": 1.0}, later=True)
            if (i + j) % 4 == 0:
                vary("cost", ("cost", "", name), 0.5 * cost, 1.5 * cost)
                vary("loss", ("entry", f"demand{j}", name), 0.8, 1.0)
                vary("lane", ("upper", "", name), 5.0, 20.0)
    return TwoStage(
        builder.build(maximise=False, origin="A supply network."), SolverOptions(**solving)
    )
