"""What the engine asks of a problem with more than two stages. See docs/multistage.md.

One of its scenarios is a whole subtree of the root. `evaluate` gives the value of a *policy* that
begins with the first-stage decision, and `exact_value` that of the best such policy.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

from jackgap.arrays import Floats
from jackgap.models.base import Model

#: From a stage, the numbers that were observed and the earlier decisions, to some of its decisions.
Rule: TypeAlias = Callable[[int, dict[str, float], dict[str, float]], Mapping[str, float] | None]


class TreeOptions(NamedTuple):
    """What the user gave. None leaves a choice to the model."""

    branching: tuple[int, ...] | None = None
    look_ahead: tuple[int, ...] | None = None
    rule: Rule | None = None


class Reference(NamedTuple):
    """A policy's own gap. Unless ``is_fair``, the optimal value is a sampled tree's."""

    standard_error: float
    optimal_value: float
    policy_value: float
    is_fair: bool

    @property
    def gap(self) -> float:
        return abs(self.policy_value - self.optimal_value)


class Staged(Model):
    rule: Rule | None
    #: Whether the user has chosen the policy or the shape, whose loss more time cannot remove.
    is_pinned: bool

    @property
    @abstractmethod
    def tree_options(self) -> dict[str, Any]:
        """The options that state its trees and its policy, with the defaults filled in."""

    @property
    @abstractmethod
    def remarks(self) -> list[str]:
        """What the user should know of its trees' shape."""

    @abstractmethod
    def refusal(self, n: int) -> str:
        """Why a root cannot have so many children, and what fits."""

    @abstractmethod
    def shaped_for(self, n: int) -> Self:
        """A copy whose shape, unless the user has chosen it, suits a root with n children."""

    @abstractmethod
    def most_when_shaped(self, share: float) -> int:
        """The largest n whose own shape takes no more than this share of the limit."""

    @abstractmethod
    def effort(self, n: float) -> float:
        """What the cost of a tree in its own shape goes with. It rises with n."""

    @abstractmethod
    def slender(self) -> Self:
        """A copy with the smallest trees."""

    @abstractmethod
    def least_gains(self, candidate: Floats, rival: Floats, sample: Floats) -> Floats | None:
        """For each subtree. On average that is no more than the rival gains on *any* policy with
        the candidate. None if the rival meets a node with no feasible decision.
        """

    @abstractmethod
    def reference(self, x: Floats, size: int | None, seed: int) -> Reference:
        """From a sample of ``size`` subtrees, or by default of as many as are quick to solve."""


def tree_options_of(model: Model) -> dict[str, Any]:
    return model.tree_options if isinstance(model, Staged) else {}


def shaped_for(model: Model, n: int) -> Model:
    return model.shaped_for(n) if isinstance(model, Staged) else model


def effort_of(model: Model) -> Callable[[float], float]:
    """What the cost of a sample of n goes with."""
    return model.effort if isinstance(model, Staged) else float


def is_pinned(model: Model) -> bool:
    return isinstance(model, Staged) and model.is_pinned
