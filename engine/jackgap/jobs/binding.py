"""Which of the user's limits bind at the optimum."""

from contextlib import suppress

from jackgap.arrays import Floats
from jackgap.errors import TruthUnknownError
from jackgap.models.base import Model
from jackgap.models.streams import Purpose, stream

#: Where the true problem cannot be solved, a sample of this size stands in for it.
STAND_IN = 5000


def told(model: Model, x: Floats, where: str = "the optimum") -> list[str]:
    if not model.has_limits:
        return []
    found = model.binding_limits(x)
    return [
        f"Limits that bind at {where}: {'; '.join(found)}."
        if found
        else f"No limit binds at {where}."
    ]


def at_the_optimum(model: Model) -> list[str]:
    if not model.has_limits:
        return []
    with suppress(TruthUnknownError):
        return told(model, model.exact_optimum().x)
    best = model.solve(model.sample(stream(0, Purpose.CHECK), STAND_IN))
    return told(model, best.x, f"the optimum of {STAND_IN:,} scenarios")
