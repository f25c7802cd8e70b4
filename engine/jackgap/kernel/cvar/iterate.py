"""The scenarios' variables in the interior-point method for mean-CVaR."""

from typing import Any, NamedTuple

from jackgap.kernel.jit import inlined, shifted
from jackgap.kernel.portfolio.layout import SaaProblem
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import lane_mask, store


class ScenarioIterate(NamedTuple):
    """The primal and dual variables of each scenario, and their steps.

    The arrays are padded to whole SIMD vectors. The padding has a ``mask`` of 0, and never moves.
    """

    size: int
    returns: FloatPointer
    mask: FloatPointer
    slack: FloatPointer
    excess: FloatPointer
    #: The duals of ``slack >= 0`` and ``excess >= 0``.
    slack_dual: FloatPointer
    excess_dual: FloatPointer
    #: How fast ``slack_dual`` falls as r . x + t rises.
    curvature: FloatPointer
    #: The Newton direction. ``excess_dual`` moves by the negative of ``dual_step``.
    slack_step: FloatPointer
    excess_step: FloatPointer
    dual_step: FloatPointer
    #: What ``slack_dual`` would be after a step in which x and t stood still.
    trial_dual: FloatPointer
    #: One number each: the threshold t, its step, and the complementarity gap.
    threshold: FloatPointer
    threshold_step: FloatPointer
    gap: FloatPointer


@inlined
def map_scenarios(problem: SaaProblem, block: FloatPointer, count: int) -> ScenarioIterate:
    """Point a `ScenarioIterate` into the problem's working memory, and fill its mask."""

    def array(k: int) -> Any:
        return shifted(problem.cvar_memory, k * problem.stride)

    for i in range(0, count, LANES):
        store(array(0), i, lane_mask(count - i))
    state = array(0), array(1), array(2), array(3), array(4), array(5)
    numbers = array(10), shifted(array(10), 1), shifted(array(10), 2)
    return ScenarioIterate(count, block, *state, array(6), array(7), array(8), array(9), *numbers)
