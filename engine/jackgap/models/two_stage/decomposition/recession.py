"""Whether a problem improves without end, at the cost of one more decomposition."""

from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.two_stage.decomposition.search import Decomposition
from jackgap.models.two_stage.program import Program

#: A direction of length 1 that gains less than this share of the largest cost may be rounding.
LEAST_GAIN = 1e-6


def _from_afar(limits: Floats) -> Floats:
    return np.where(np.isinf(limits), limits, 0.0)


def is_unbounded(program: Program, scenarios: Floats, weights: Floats) -> bool:
    """Seen from afar, every finite limit is 0. The decisions that then remain are directions."""
    p, scenarios = program, scenarios.copy()
    parts = {name: getattr(p, name) for name in ("offset", "lower", "upper", "rhs")}
    for name, part in parts.items():
        scenarios[:, part.columns] = _from_afar(scenarios[:, part.columns])
        parts[name] = replace(part, base=_from_afar(part.base))
    for name in ("lower", "upper"):
        first = parts[name].base[: p.first_columns]
        first.clip(-1.0, 1.0, out=first)
    afar = replace(p, **parts, below=_from_afar(p.below), above=_from_afar(p.above))
    best = Decomposition(afar, scenarios).solve(weights)
    costs = np.abs(p.cost.realise(scenarios[:1])).max()
    return best is not None and p.sign * best.value < -LEAST_GAIN * max(1.0, costs)
