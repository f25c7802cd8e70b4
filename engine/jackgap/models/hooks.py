"""The parts of a model that only the built-in ones, and the engine, need to know of."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from jackgap.arrays import Floats
from jackgap.models.utilities import CertaintyEquivalent


class Batch(NamedTuple):
    """Replications that each solve ``problems`` nested problems on one sample of ``n``."""

    n: int
    r: int
    seed: int
    problems: int
    columns: tuple[str, ...]
    sampling: str = "iid"
    #: The partitions whose halves and quarters are averaged, in the two columns after the
    #: candidate's; 0 without those columns.
    splits: int = 0
    #: How many of its scenarios' largest influences each keeps, in the columns after those.
    influences: int = 0

    @property
    def is_plain(self) -> bool:
        return self.sampling == "iid" and not self.splits


class Hooks:
    """None is a `property`, which would stop a user's subclass from assigning to that name."""

    #: The value of a decision that a candidate does not name; None if all must be named.
    unnamed_value: float | None = None
    #: How to turn a gap into basis points a year, where that makes sense.
    certainty_equivalent: CertaintyEquivalent | None = None
    #: Set for a user's model: its files' text and some draws, which count in its identity.
    evidence: Sequence[str | bytes] = ()
    #: Whether `replicate` serves every batch, or is offered only plain ones.
    takes_any_batch = False
    #: Whether the scenarios are the periods of a table.
    replays_history = False
    #: Whether a solve is known to take no more than in proportion to its scenarios.
    has_linear_cost = False
    #: Whether the mean of feasible decisions is feasible, and no worse than they are.
    mixes_solutions = False
    #: False if an integer recourse may stop short, and so make a decision look worse.
    evaluates_exactly = True
    #: The exact optimum costs as much as a sample of so many different scenarios.
    exact_scenarios: int | None = None
    #: Whether the user has set limits, of which the answer should list those that bind.
    has_limits = False
    #: A solver's file has these too. And a candidate may leave these decisions to be completed.
    recourse_names: Sequence[str] = ()
    optional_names: Sequence[str] = ()
    #: The variables of either stage that are known to be integers.
    _integer_names: Sequence[str] = ()

    def _best_completion(self, x: Floats) -> Floats | None:
        """``x`` with its NaN at their best in the true problem; None if that cannot be solved."""
        return None

    def solve_for_the_mean(self) -> Floats | None:
        """The solution for the mean scenario, if there is a better way than to average a sample."""
        return None

    def binding_limits(self, x: Floats) -> list[str]:
        return []

    def floored(self, sample: Floats) -> int:
        """How many of the sample's numbers were raised to a floor to keep the problem defined."""
        return 0

    def replicate(self, plan: Batch, candidate: Floats, numbers: range) -> Floats | None:
        """A faster way to whole replications, as rows of ``plan.columns``; None if there is none.

        A row with a NaN is done again by the ordinary methods.
        """
        return None

    def __getstate__(self) -> Any:
        """Leave out each `functools.cached_property`: solvers are built where they are used."""
        state = super().__getstate__()
        own = {
            name: value
            for name, value in sorted(vars(self).items())
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        # A class with slots has them as a second part.
        return (own, state[1]) if isinstance(state, tuple) else own
