"""`StochasticProgram`: the one interface through which the engine sees every kind of model.

It adds to the public `Model` what the engine needs to know, with defaults that suit a two-stage
program. The built-in models subclass it, and a user's model is wrapped in a `UserProgram`, so none
of these names can collide with a user's own.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, TruthUnknownError
from jackgap.models.base import Model, Optimum
from jackgap.models.enumeration import Enumeration
from jackgap.models.limits import limited, time_share
from jackgap.models.packing import Packing
from jackgap.models.risk import MeanCvarMeasure
from jackgap.models.user_errors import explained

#: The bytes that a sample of a built-in model's `max_sample_size` takes, with its copies.
FULL_SAMPLE_BYTES = 6e9

#: A user's policy: from a stage, the observed numbers and the earlier decisions, to decisions.
DecisionRule: TypeAlias = Callable[
    [int, dict[str, float], dict[str, float]], Mapping[str, float] | None
]


class TreeOptions(NamedTuple):
    """The user's choice of scenario trees and policy. None leaves a choice to the model."""

    branching: tuple[int, ...] | None = None
    look_ahead: tuple[int, ...] | None = None
    rule: DecisionRule | None = None


class PolicyGap(NamedTuple):
    """An estimate of a policy's true gap, against which a study measures coverage."""

    standard_error: float
    optimal_value: float
    policy_value: float
    #: False if the optimal value is that of a sampled tree, and so optimistic.
    is_unbiased: bool

    @property
    def gap(self) -> float:
        return abs(self.policy_value - self.optimal_value)


class LastPrices(NamedTuple):
    """The assets' latest prices and their date, which turn numbers of shares into weights."""

    prices: Floats
    day: str


class NetworkFacts(NamedTuple):
    """What is needed to read a PyPSA network as a model's solution, and to write one."""

    #: The model's own network: its NetCDF file, or the content of one.
    source: Path | bytes
    #: The names of the capacities that are decisions, and the values that each other one has.
    extendable: list[str]
    fixed: dict[str, list[float]]
    #: For each decision that counts modules: the capacity that they make up, and the size of one.
    modules: dict[str, tuple[str, float]]


class StochasticProgram(Model):
    """A stochastic program as the engine sees it.

    With more than two stages, a "scenario" is a whole subtree below the root. `evaluate` then gives
    the value of a policy that begins with the first-stage decision, and `exact_value` that of the
    best such policy.
    """

    # Its variables

    #: The later stages' variables, which a solver's solution file lists too.
    recourse_names: Sequence[str] = ()
    #: The decisions that a candidate may omit, and that are then set at their best.
    optional_names: Sequence[str] = ()
    #: Groups of decisions. A candidate that names some may also omit any whole group.
    decision_families: Sequence[Sequence[str]] = ()
    #: The size of the sample on which omitted decisions are `completed`. 0 if they cannot be.
    fitting_size = 0
    #: The variables of any stage that are known to be integers.
    integer_names: Sequence[str] = ()
    #: Whether the decisions are weights of assets, so that a broker's statement is a candidate.
    holds_assets = False
    last_prices: LastPrices | None = None
    #: Set if the decisions are a PyPSA network's capacities.
    network: NetworkFacts | None = None
    #: Whether the user has added constraints, of which a result lists those that bind.
    has_constraints = False

    # Its mathematics

    #: Whether the mean of feasible decisions is feasible, and no worse than they are on average.
    is_convex = False
    #: Whether it is a two-stage linear or integer program, and so has `as_two_stage`.
    is_two_stage = False
    #: The risk measure of a two-stage program's objective, if that is not the mean.
    risk: MeanCvarMeasure | None = None
    #: The weight and the level of a CVaR that the input asks for, unless --cvar-weight is given.
    stated_risk: tuple[float, float] | None = None
    #: False if an integer recourse may stop early, and so make a decision look worse than it is.
    evaluates_exactly = True
    #: Whether `evaluate` follows a policy, so that a sample's solution cannot be evaluated alone.
    evaluates_policy = False
    #: Whether the user has chosen the policy or the trees, whose loss more time cannot remove.
    has_fixed_policy = False
    #: Whether the scenarios are the periods of a table.
    replays_history = False
    #: Why it has no `gradients` and `solve_tilted`, as the end of a sentence. None if it has them.
    why_no_gradients: str | None = "this model has no `gradients` and `solve_tilted`"
    #: Given this model, a decision and some resamples, changes the observations until that decision
    #: is optimal for them. None where there is no way to do that.
    make_optimal: Callable[[Any, Floats, Sequence[Indices]], Floats] | None = None

    # Its cost

    #: Whether the extensive form's size is proportional to n, as that of a balanced tree is not.
    has_linear_size = True
    #: Whether a solve is known to take no more than linear time in n.
    has_linear_cost = False
    #: The number of distinct scenarios of a sample that costs as much as the true problem.
    support_size: int | None = None
    #: Whether its scenarios are so few and so large that a sample costs what the true problem does.
    is_solved_whole = False
    #: Whether its solver can end sooner at an absolute gap; see `models.limits`.
    takes_absolute_gap = False
    #: Whether `replicate` takes every `Batch`, or only independent samples with the plain columns.
    replicates_any_batch = False

    # Its source

    #: The text of a user's files and some of their draws. They count in the fingerprint.
    user_source: Sequence[str | bytes] = ()
    #: Whether the user wrote both `sample` and `from_uniform`, which may then disagree.
    has_user_sampler = False
    #: The user's own object, if this passes its calls on to one, and its samples' named parts.
    wrapped: Any = None
    packing: Packing | None = None
    #: Whether the user's sampler returns DataFrames, which the model could also take as arrays.
    unpacks_frames = False

    @property
    def runs_user_code(self) -> bool:
        """Whether the model runs code that could read data which its identity does not show."""
        return bool(self.user_source)

    def scenario_objectives(self, x: Floats, sample: Floats) -> Floats:
        """Do `evaluate` for the tail of the losses, where an approximation may be quicker."""
        return np.asarray(self.evaluate(x, sample), dtype=float)

    def refitted_objectives(self, x: Floats, sample: Floats) -> Floats:
        """Do `scenario_objectives`, with the threshold of `risk` at its best for this sample."""
        return self.scenario_objectives(x, sample)

    @property
    def risk_neutral(self) -> "StochasticProgram":
        """The model without `risk`, and so without its threshold."""
        return self

    def as_two_stage(self, sample: Floats) -> tuple[Any, Floats]:
        """Return the `TwoStage` that solves a sample, and the sample as its scenarios."""
        raise NotImplementedError

    def all_scenarios(self) -> Enumeration:
        """Return the scenarios of the true problem, if it has a `support_size`."""
        raise TruthUnknownError("the scenarios of this model cannot be enumerated")

    def control_gradients(self, x: Floats, sample: Floats) -> Floats:
        """Do `gradients` for a control variate, where every row may hold their mean instead."""
        return self.gradients(x, sample)

    def paired_gains(self, candidate: Floats, challenger: Floats, sample: Floats) -> Floats | None:
        """Return a gain for each scenario, whose mean is at most what the challenger truly gains.

        That holds against the candidate's best threshold, since the one that is best for the sample
        flatters it. Returns None if the challenger has no feasible recourse in some scenario.
        """
        with time_share(1 / 2), limited() as log:
            base = self.refitted_objectives(candidate, sample)
        try:
            with explained(InputError):
                gains = self.scenario_objectives(challenger, sample) - base
        except InputError:
            return None
        # An integer recourse that stopped early may have made the candidate look worse.
        return (gains if self.maximise else -gains) - log.evaluation_slack

    def exact_optimum_from(self, start: Floats | None) -> tuple[float | None, Optimum]:
        """Do `exact_optimum`, and give the `exact_value` of a start too if the solver uses it."""
        return None, self.exact_optimum()

    def prepare_solvers(self) -> None:
        """Do any work that the first solve of each copy of the model would otherwise repeat."""

    def forget_scenarios(self) -> None:
        """Drop the scenarios that were built before, so that a check can see them built again."""

    def on_history(self) -> Self | None:
        """Return the model with the data set that it rests on as `observations`, if it has one."""
        return None if self.observations is None else self

    def refitted_value(self, x: Floats, sample: Floats) -> float:
        """Do `mean_value`, with the auxiliary variable of a risk measure at its best there."""
        return float(self.mean_value(x, sample))

    def completed(self, x: Floats, sample: Floats) -> Floats:
        """Set the NaN in ``x`` at their best for a sample of `fitting_size`."""
        model, scenarios = self.as_two_stage(sample)
        return np.where(np.isnan(x), model.fixing(x).solve(scenarios).x, x)

    def best_completion(self, x: Floats) -> Floats | None:
        """Set the NaN in ``x`` at their best in the true problem, if that can be solved."""
        return None

    def expected_value_solution(self) -> Floats | None:
        """Solve the expected value problem, if there is a better way than to average a sample."""
        return None

    def binding_constraints(self, x: Floats) -> list[str]:
        """Describe each of the user's constraints that binds at ``x``."""
        return []

    def policy_gap(self, x: Floats, size: int | None, seed: int) -> PolicyGap:
        """Estimate the gap of the policy that `evaluate` follows, from ``size`` subtrees."""
        raise NotImplementedError

    def for_sample_size(self, n: int) -> Self:
        """Return the model with the scenario trees that suit a sample of ``n``."""
        return self

    def with_smallest_trees(self) -> Self:
        """Return the model with the scenario trees that are the quickest to solve."""
        return self

    @property
    def tree_options(self) -> dict[str, Any]:
        """The options that state the trees and the policy, with the defaults filled in."""
        return {}

    @property
    def tree_notes(self) -> list[str]:
        """What the user should know about the shape of the trees."""
        return []

    @property
    def whole_problem(self) -> str:
        """What an exact solve takes in, in words."""
        return f"all {self.support_size:,} scenarios"

    def effort(self, n: float) -> float:
        """Return the size of the problem for a sample of ``n``, in which its cost is forecast."""
        return float(n)

    def largest_sample(self, memory: float) -> int:
        """Return the largest n whose problem fits in so many bytes."""
        return int(self.max_sample_size * min(1.0, memory / FULL_SAMPLE_BYTES))

    def why_too_large(self, n: int, maximum: int) -> str:
        """Explain that a sample of ``n`` is past the ``maximum``, and what would fit."""
        return (
            f"a sample of {n:,} scenarios is past this model's maximum of {maximum:,}. Use a "
            "smaller one."
        )
