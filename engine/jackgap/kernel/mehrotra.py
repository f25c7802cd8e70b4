"""Mehrotra's predictor-corrector method (1992), the loop of every interior-point solver here.

Each problem supplies its own linear algebra and convergence test. The kernel compiles the loop with
numba, and the L-shaped method's master problem runs it as plain Python. So this module must keep to
what numba can compile, and must not import it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Convergence(NamedTuple):
    """The outcome of the convergence test at one iterate."""

    is_finished: bool
    #: Once finished: the optimal value, or NaN if the method has failed.
    value: float
    #: The complementarity gap: the sum of each slack times its dual.
    gap: float
    #: The smallest gap at which the next step may aim.
    min_gap: float


#: The outcome after a numerical breakdown.
BREAKDOWN = Convergence(True, math.nan, math.nan, math.nan)


def predictor_corrector(
    test_convergence: Callable[..., Convergence],
    factorise: Callable[..., None],
    find_direction: Callable[..., tuple[float, float]],
    complementarity: Callable[..., float],
    step_lengths: Callable[..., tuple[float, float]],
    advance: Callable[..., None],
    *,
    max_iterations: int,
    power: int,
) -> Callable[..., float]:
    """Build the iteration from a problem's steps. Each takes the problem's ``state`` first.

    ``test_convergence(iteration)`` measures the residuals at the iterate.
    ``factorise(iteration)`` forms and factorises the Newton system there.
    ``find_direction(target, second_order)`` solves it, aiming each slack times its dual at
    ``target``, less ``second_order`` times the product of their steps in the last direction. It
    returns the primal and dual ratio tests: the inverses of the longest feasible steps, at least 1.
    ``complementarity(primal, dual)`` returns the gap after a step of those lengths.
    ``step_lengths(primal_ratio, dual_ratio, iteration)`` stops short of the boundary.
    ``advance(primal, dual)`` moves the iterate in place.

    The centring parameter is (affine gap / gap) to the ``power``, for which Mehrotra takes 3.
    """

    def iterate(pairs: int, *state: Any) -> float:
        """Return the optimal value, or NaN on failure. There are so many slack-dual ``pairs``."""
        for iteration in range(max_iterations):
            is_finished, value, gap, min_gap = test_convergence(*state, iteration)
            if is_finished:
                return value
            factorise(*state, iteration)
            # Predictor: the affine-scaling direction, which aims at a gap of zero.
            primal_ratio, dual_ratio = find_direction(*state, 0.0, 0.0)
            affine_gap = complementarity(*state, 1.0 / primal_ratio, 1.0 / dual_ratio)
            # Centring: the further the predictor gets, the smaller the gap to aim at.
            target_gap = max(affine_gap**power / gap ** (power - 1), min_gap)
            # Corrector: with the same factors, towards that point of the central path.
            primal_ratio, dual_ratio = find_direction(*state, target_gap / pairs, 1.0)
            primal, dual = step_lengths(*state, primal_ratio, dual_ratio, iteration)
            advance(*state, primal, dual)
        return math.nan

    return iterate
