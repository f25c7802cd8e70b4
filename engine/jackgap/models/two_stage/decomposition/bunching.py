"""Evaluate one first-stage point in many scenarios, which share their bases.

Any integer recourse is relaxed.
"""

from contextlib import suppress

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.cvar_oracle import CvarObjective
from jackgap.models.two_stage.decomposition.scenario_solver import ScenarioSolver
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError


def gradients_by_bunching(program: Program, scenarios: Floats, x: Floats) -> Floats | None:
    """Return a subgradient of each scenario's objective, in the program's own sense, or None."""
    risk = CvarObjective(program) if program.risk_aversion else None
    members, neutral = np.arange(len(scenarios)), risk.neutral if risk else program
    with suppress(UndecidedError):
        solver = ScenarioSolver(neutral, scenarios)
        costs, slopes, _ = solver.cuts(x[: neutral.first_columns], members)
        if np.isfinite(costs).all():
            return program.sign * (risk.subgradients(x, costs, slopes) if risk else slopes)
    return None


def evaluate_by_bunching(program: Program, scenarios: Floats, x: Floats) -> Floats:
    """Return each scenario's objective, in the program's own sense; not finite if in any doubt."""
    risk = CvarObjective(program) if program.risk_aversion else None
    members, neutral = np.arange(len(scenarios)), risk.neutral if risk else program
    try:
        costs = ScenarioSolver(neutral, scenarios).values(x[: neutral.first_columns], members)
    except UndecidedError:
        return np.full(len(scenarios), np.nan)
    return program.sign * (risk.values(x, costs) if risk else costs)
