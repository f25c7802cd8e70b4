"""Evaluate one first-stage point in many scenarios, which share their bases."""

from contextlib import suppress

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.cvar_subproblems import CvarSubproblems
from jackgap.models.two_stage.decomposition.subproblems import Subproblems, UndecidedError


def subproblems_of(program: Program, scenarios: Floats) -> Subproblems | CvarSubproblems:
    return (CvarSubproblems if program.risk_aversion else Subproblems)(program, scenarios)


def gradients_by_bunching(program: Program, scenarios: Floats, x: Floats) -> Floats | None:
    """Return a subgradient of each scenario's objective, in the program's own sense, or None."""
    members, subproblems = np.arange(len(scenarios)), subproblems_of(program, scenarios)
    with suppress(UndecidedError):
        if np.isfinite(subproblems.objectives(x, members)).all():
            return program.sign * subproblems.slopes(members)
    return None


def evaluate_by_bunching(program: Program, scenarios: Floats, x: Floats) -> Floats:
    """Return each scenario's objective, in the program's own sense; not finite if in any doubt."""
    members = np.arange(len(scenarios))
    try:
        return program.sign * subproblems_of(program, scenarios).objectives(x, members)
    except UndecidedError:
        return np.full(len(scenarios), np.nan)
