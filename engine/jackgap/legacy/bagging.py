"""Bagging as releases 1.0 and 1.1 did it for mean-variance and CVaR: on draws from the table."""

from collections.abc import Iterable

from jackgap.models.interface import StochasticProgram
from jackgap.notes import Note
from jackgap.procedures.resampling import Resampling
from jackgap.replication.plan import Plan

DRAWN_ROWS = Note(
    "store",
    "This store keeps the sample that an earlier jackgap drew from the table, so it bounds only "
    "the gap in hindsight. Give --out a new folder to take the table's own periods as the sample.",
)


def keep_drawn_sample(model: StochasticProgram, assessed: Iterable[Plan]) -> None:
    """Hide the model's observations, if one of these stored assessments resampled without them."""
    resampled = [plan for plan in assessed if any(isinstance(s, Resampling) for s in plan.steps)]
    if model.observations is not None and not all(plan.fixed_data for plan in resampled):
        model.observations, model.warnings = None, [*model.warnings, DRAWN_ROWS]
