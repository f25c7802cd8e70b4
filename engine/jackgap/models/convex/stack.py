"""Evaluate a decision in many scenarios with one cvxpy solve, by stacking their recourse problems.

cvxpy's overhead is most of what each costs alone.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.base import SolverOptions
from jackgap.models.convex import solving

HEIGHT = 25


class Stack:
    """`HEIGHT` copies of the problem that ``build`` makes for one scenario, solved as one."""

    def __init__(
        self, build: Callable[[Any], Any], shape: tuple[int, ...], decisions: Collection[str]
    ) -> None:
        import cvxpy as cp

        self._scenarios = [cp.Parameter(shape) for _ in range(HEIGHT)]
        self._copies = [build(scenario) for scenario in self._scenarios]
        recourse = [v.id for c in self._copies for v in c.variables() if v.name() not in decisions]
        #: False if the copies share recourse variables, as those at the top of a file.
        self.is_sound = len(set(recourse)) == len(recourse)
        objective = sum(copy.objective for copy in self._copies)
        self._problem = cp.Problem(
            objective, [c for copy in self._copies for c in copy.constraints]
        )

    def values(self, pins: Mapping[str, Floats], sample: Floats, choice: SolverOptions) -> Floats:
        """Return the objective in `HEIGHT` scenarios, with the first stage pinned, or NaN."""
        for k, scenario in enumerate(self._scenarios):
            scenario.value = sample[k : k + 1]
        for copy in self._copies:
            for name, value in pins.items():
                copy.param_dict[name].save_value(value)
        try:
            solving.solve(self._problem, choice, tight=True)
        except SolveError:
            return np.full(HEIGHT, np.nan)
        return np.array([copy.objective.value for copy in self._copies], dtype=float)
