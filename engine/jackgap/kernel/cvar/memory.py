"""The method's state, and the sums over scenarios that all of its parts need."""

from typing import Any, NamedTuple

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lanes import leading, load, splat, store, total
from jackgap.kernel.portfolio.layout import CVAR_ASSET_LINES, CVAR_LINES, Problem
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


class Side(NamedTuple):
    """For each asset: its distance from one of its bounds, that bound's price, and their steps."""

    sign: float
    room: FloatPointer
    price: FloatPointer
    price_step: FloatPointer


class Assets(NamedTuple):
    below: Side
    above: Side
    #: 1 for an asset that its bounds leave free to move, and otherwise 0.
    is_free: FloatPointer
    cap: FloatPointer
    #: Mean returns: plain, and weighted by stiffness.
    mean: FloatPointer
    centre: FloatPointer
    step: FloatPointer
    #: The step that a unit price of the weights' sum would cause.
    drift: FloatPointer
    sums: FloatPointer
    tile: FloatPointer


@inlined
def laid_out(problem: Problem, block: FloatPointer, count: int) -> tuple[Scenarios, Assets]:
    def line(k: int) -> Any:
        return shifted(problem.spare, k * problem.stride)

    def own(k: int) -> Any:
        return shifted(line(CVAR_LINES), k * problem.assets)

    state = line(0), line(1), line(2), line(3), line(4), line(5)
    sides = Side(1.0, own(0), own(1), own(2)), Side(-1.0, own(3), own(4), own(5))
    assets = own(6), own(7), own(8), own(9), own(10), own(11), own(12), own(CVAR_ASSET_LINES)
    scenarios = Scenarios(count, block, *state, line(6), line(7), line(8), line(9))
    return scenarios, Assets(*sides, *assets)


@compiled
def fill_mask(scenarios: Scenarios) -> None:
    for i in range(0, scenarios.size, LANES):
        store(scenarios.mask, i, leading(scenarios.size - i))


@compiled
def weigh(
    problem: Problem, scenarios: Scenarios, weights: FloatPointer, sums: FloatPointer
) -> None:
    """Each asset's net returns, summed with weights that are 0 past the last scenario."""
    for one in range(0, problem.assets, 2):
        other = min(one + 1, problem.assets - 1)
        first, second = splat(0.0), splat(0.0)
        for i in range(0, scenarios.size, LANES):
            weight = load(weights, i)
            first += (load(scenarios.returns, one * problem.stride + i) - 1.0) * weight
            second += (load(scenarios.returns, other * problem.stride + i) - 1.0) * weight
        sums[one], sums[other] = total(first), total(second)


@compiled
def fill_gains(problem: Problem, scenarios: Scenarios, x: FloatPointer, shift: float) -> None:
    """Put r . x + shift into ``problem.wealth``."""
    for asset in range(problem.assets):
        shift -= x[asset]
    for i in range(0, scenarios.size, LANES):
        gain = splat(shift)
        for asset in range(problem.assets):
            gain += load(scenarios.returns, asset * problem.stride + i) * x[asset]
        store(problem.wealth, i, gain)
