"""The note that says which of the user's constraints bind at the optimum."""

from contextlib import suppress

from jackgap.arrays import Floats
from jackgap.errors import TruthUnknownError
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.notes import Note

#: Where the true problem cannot be solved, a sample of this size stands in for it.
STAND_IN_SIZE = 5000


def binding_notes_at(model: StochasticProgram, x: Floats, where: str = "the optimum") -> list[Note]:
    """List the constraints that bind at ``x``, if the model has any of the user's."""
    if not model.has_constraints:
        return []
    binding = "; ".join(model.binding_constraints(x))
    text = f"Constraints that bind at {where}: {binding}."
    return [Note("binding-constraints", text if binding else f"No constraint binds at {where}.")]


def binding_constraint_notes(model: StochasticProgram) -> list[Note]:
    """Solve the true problem, or a large sample, and list the constraints that bind there."""
    if not model.has_constraints:
        return []
    with suppress(TruthUnknownError):
        return binding_notes_at(model, model.exact_optimum().x)
    best = model.solve(model.sample(stream(0, Purpose.CHECK), STAND_IN_SIZE))
    return binding_notes_at(model, best.x, f"the optimum of {STAND_IN_SIZE:,} scenarios")
