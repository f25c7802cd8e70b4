"""The scenarios' part of the method's state."""

from typing import Any, NamedTuple

from jackgap.kernel.jit import inlined, shifted
from jackgap.kernel.lanes import leading, store
from jackgap.kernel.portfolio.layout import Problem
from jackgap.kernel.records import LANES, FloatPointer


class Scenarios(NamedTuple):
    """A number for each scenario. Lanes past the last have a ``mask`` of 0, and never move."""

    size: int
    returns: FloatPointer
    mask: FloatPointer
    slack: FloatPointer
    excess: FloatPointer
    #: The prices of those two.
    price: FloatPointer
    rest: FloatPointer
    #: How much the price falls as r . x + t rises.
    stiffness: FloatPointer
    #: The step, and what the price would be after a step in which x stood still.
    slack_step: FloatPointer
    excess_step: FloatPointer
    price_step: FloatPointer
    aim: FloatPointer


@inlined
def scenarios_of(problem: Problem, block: FloatPointer, count: int) -> Scenarios:
    def line(k: int) -> Any:
        return shifted(problem.spare, k * problem.stride)

    for i in range(0, count, LANES):
        store(line(0), i, leading(count - i))
    state = line(0), line(1), line(2), line(3), line(4), line(5)
    return Scenarios(count, block, *state, line(6), line(7), line(8), line(9))
