"""Bound an integer program by bundles of its scenarios, each of which gets its own first stage.

That drops only some non-anticipativity constraints, so the weighted mean of the bundles' bounds is
a bound on the whole (Sandikci, Kong and Schaefer, 2013). Larger bundles give a better one.
"""

import math
import time
from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.limits import OutOfTimeError, current_limits, limited
from jackgap.models.linear.program import Program
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.spreading import make_actors
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.integer.extensive_forms import IntegerExtensiveForms

#: The scenarios in a bundle of the first round, and the factor by which that grows.
FIRST_SIZE, GROWTH = 5, 3
#: The bundles are dealt out to this many actors.
ACTORS = 64
#: A bundle is solved to this relative gap, which is small beside what the bundling loses.
MIP_GAP = 1e-4
#: A bundle that has no bound after this many times its share of the time is given up.
PATIENCE = 4


class BundleSolver:
    """An actor that solves the extensive forms of bundles."""

    def __init__(self, program: Program, scenarios: Floats, weights: Floats, _number: int) -> None:
        self._program, self._scenarios, self._weights = program, scenarios, weights

    def solve(self, bundle: Indices, seconds: float) -> Optimum | None:
        options, weights = SolverOptions(mip_gap=MIP_GAP), self._weights[bundle]
        forms = IntegerExtensiveForms(self._program, self._scenarios[bundle], options)
        try:
            with limited(soft=seconds, hard=max(PATIENCE * seconds, 1.0)):
                return forms.solve(weights / weights.sum())
        except (SolveError, OutOfTimeError):
            return None


def bundle_bound(
    program: Program, scenarios: Floats, weights: Floats
) -> tuple[float, Floats | None]:
    """Try ever larger bundles until the soft deadline.

    Returns the best bound, times `Program.sign`, and the most typical first stage of its bundles.
    """
    members = stream(0, Purpose.AUXILIARY).permutation(np.flatnonzero(weights))
    program, limits = replace(program, sources=[], listed=None), current_limits()
    actors = make_actors(partial(BundleSolver, program, scenarios, weights))
    best, x, size = -math.inf, None, FIRST_SIZE
    while 2 * size <= len(members):
        report(SolverProgress(f"solving bundles of {size:,} scenarios"))
        bundles, began = np.array_split(members, len(members) // size), time.perf_counter()
        optima: list[Optimum | None] = []
        while (left := len(bundles) - len(optima)) and all(optima) and not limits.is_late:
            seconds = (limits.soft - time.perf_counter()) * min(actors.threads / left, 1)
            wave = enumerate(bundles[len(optima) :][:ACTORS])
            calls = {k: methodcaller("solve", bundle, seconds) for k, bundle in wave}
            optima += actors.call(calls, changes_state=False).values()
        solved = [optimum for optimum in optima if optimum]
        if len(solved) < len(bundles):
            break
        shares = np.array([weights[bundle].sum() for bundle in bundles])
        if (bound := program.sign * shares @ [optimum.value for optimum in solved]) > best:
            solutions = np.array([optimum.x for optimum in solved])
            best, x = bound, solutions[np.abs(solutions - shares @ solutions).sum(axis=1).argmin()]
        if 2 * time.perf_counter() - began > limits.soft:
            break
        size *= GROWTH
    return best, x
