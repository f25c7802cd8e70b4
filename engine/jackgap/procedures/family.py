"""The record by which a family of statistical procedures plugs into the engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from jackgap.errors import Choices
from jackgap.models.interface import StochasticProgram
from jackgap.reducer.estimates import Estimator
from jackgap.replication.plan import Plan
from jackgap.replication.steps import Step


@dataclass(frozen=True)
class ProcedureChoices(Choices):
    """The options that choose the procedures and their settings."""

    estimators: tuple[str, ...] | None
    confidence: float
    seed: int
    sampling: str
    absolute_gap: float
    splits: int
    control_size: int | None
    control_share: float
    resamples: int
    resample_size: int | None
    block_length: int
    tolerance: float | None
    budget: int


@dataclass(frozen=True)
class PlanningContext:
    """What a family is told when it plans. ``estimators`` are the chosen ones of all families."""

    model: StochasticProgram
    estimators: Sequence[Estimator]
    choices: ProcedureChoices
    is_study: bool

    @property
    def names(self) -> set[str]:
        return {estimator.name for estimator in self.estimators}


@dataclass(frozen=True)
class Family:
    """Some estimators that share their extra work in a replication."""

    estimators: tuple[Estimator, ...]
    #: Adds its steps to the plan, or refuses. It is called if one of its estimators was chosen.
    plan: Callable[[Plan, PlanningContext], Plan] = lambda plan, _: plan
    #: The kinds of step that it owns, by which a stored plan is read.
    steps: tuple[type[Step], ...] = ()
    #: For each option of its own, the estimators that use it.
    options: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


def with_step(plan: Plan, step: Step) -> Plan:
    """Add a step to a plan, unless the plan has it."""
    return plan if step in plan.steps else replace(plan, steps=(*plan.steps, step))
