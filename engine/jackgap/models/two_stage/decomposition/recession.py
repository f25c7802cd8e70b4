"""Test an SAA problem for unboundedness, by one more decomposition: of its recession problem."""

from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.lshaped import Decomposition

#: A direction of length 1 that gains less than this share of the largest cost may be rounding.
MIN_GAIN = 1e-6


def _homogeneous(sides: Floats) -> Floats:
    return np.where(np.isinf(sides), sides, 0.0)


def is_unbounded(program: Program, scenarios: Floats, weights: Floats) -> bool:
    """Whether some feasible direction improves the objective without end.

    With every finite right-hand side and bound set to 0, the feasible decisions are such
    directions.
    """
    p, scenarios = program, scenarios.copy()
    arrays = {name: getattr(p, name) for name in ("offset", "lower", "upper", "rhs")}
    for name, array in arrays.items():
        scenarios[:, array.columns] = _homogeneous(scenarios[:, array.columns])
        arrays[name] = replace(array, base=_homogeneous(array.base))
    for name in ("lower", "upper"):
        first = arrays[name].base[: p.first_columns]
        first.clip(-1.0, 1.0, out=first)
    recession = replace(p, **arrays, below=_homogeneous(p.below), above=_homogeneous(p.above))
    best = Decomposition(recession, scenarios).solve(weights)
    costs = np.abs(p.cost.realise(scenarios[:1])).max()
    return best is not None and p.sign * best.value < -MIN_GAIN * max(1.0, costs)
