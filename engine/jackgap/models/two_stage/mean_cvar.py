"""`MeanCvarProgram`: any two-stage linear or integer model, with mean-CVaR as its objective."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError, TruthUnknownError
from jackgap.models.base import Optimum
from jackgap.models.enumeration import Enumeration
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import in_solver_units
from jackgap.models.risk import THRESHOLD, MeanCvarMeasure
from jackgap.models.two_stage.model import TwoStage

#: A threshold is fitted to a sample with at least so many scenarios beyond it.
TAIL_SCENARIOS = 10
#: The attributes that the risk measure leaves as they are.
KEPT_TRAITS = """
    maximise tolerance dimension observations max_sample_size truth_is_cheap warnings packages
    recourse_names integer_names decision_families is_convex is_two_stage evaluates_exactly
    why_no_gradients has_linear_cost support_size takes_absolute_gap user_source has_user_sampler
    is_solved_whole network
""".split()


class MeanCvarProgram(StochasticProgram):
    """Optimises (1 - weight) times the mean of a model's objective, plus weight times its CVaR.

    The CVaR's threshold is the last of its decisions. A candidate may leave it out.
    """

    risk: MeanCvarMeasure

    def __init__(self, neutral: StochasticProgram, weight: float, level: float) -> None:
        for name in KEPT_TRAITS:
            setattr(self, name, getattr(neutral, name))
        self._neutral, self.risk = (
            neutral,
            MeanCvarMeasure(weight, level, -1 if self.maximise else 1),
        )
        self.names = [*neutral.names, THRESHOLD]
        self.optional_names = [*neutral.optional_names, THRESHOLD]
        self.fitting_size = max(neutral.fitting_size, round(TAIL_SCENARIOS / (1 - level)))
        self.fitting_size = min(self.fitting_size, neutral.max_sample_size)
        mean = f"{1 - weight:g} times the mean plus {weight:g} times " * (weight < 1)
        self.description = [
            *neutral.description,
            f"The objective is {mean}the CVaR at {level:g}, which is the mean of the worst "
            f"{100 * (1 - level):.4g}% of outcomes.",
        ]

    @property
    def risk_neutral(self) -> StochasticProgram:
        return self._neutral

    def identity(self) -> object:
        return [self._neutral.identity(), "mean-CVaR", self.risk.weight, self.risk.level]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self._neutral.sample(rng, n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self._neutral.from_uniform(uniforms)

    def prepare_solvers(self) -> None:
        self._neutral.prepare_solvers()

    def forget_scenarios(self) -> None:
        self._neutral.forget_scenarios()

    def largest_sample(self, memory: float) -> int:
        return self._neutral.largest_sample(memory)

    def all_scenarios(self) -> Enumeration:
        return self._neutral.all_scenarios()

    @cached_property
    def _latest(self) -> list[tuple[TwoStage, TwoStage]]:
        """The last risk-neutral model of a sample, with its rewritten form."""
        return []

    def _rewritten(self, model: TwoStage) -> TwoStage:
        for neutral, rewritten in self._latest[:]:
            if neutral is model:
                return rewritten
        self._latest[:] = [(model, rewritten := model.with_cvar(self.risk))]
        return rewritten

    def as_two_stage(self, sample: Floats) -> tuple[TwoStage, Floats]:
        model, scenarios = self._neutral.as_two_stage(sample)
        return self._rewritten(model), scenarios

    def solve(self, sample: Floats) -> Optimum:
        model, scenarios = self.as_two_stage(sample)
        return model.solve(scenarios)

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        model, scenarios = self.as_two_stage(sample)
        return model.solve_subsets(scenarios, subsets)

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        model, scenarios = self.as_two_stage(sample)
        return model.solve_beside(candidate, scenarios, subsets)

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        model, scenarios = self.as_two_stage(sample)
        return model.gradients(x, scenarios)

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        model, scenarios = self.as_two_stage(sample)
        return model.solve_tilted(scenarios, slope)

    def _costs(self, x: Floats, sample: Floats) -> Floats:
        # What a stopped integer recourse adds to a cost may count this many times.
        with in_solver_units(self.risk.steepest):
            return self._neutral.evaluate(x[:-1], sample)

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        return self.risk.objectives(self._costs(x, sample), x[-1])

    def refitted_objectives(self, x: Floats, sample: Floats) -> Floats:
        return self.risk.best_objectives(self._costs(x, sample))

    def refitted_value(self, x: Floats, sample: Floats) -> float:
        return float(self.refitted_objectives(x, sample).mean())

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        repaired, repairs = self._neutral.feasible(x[:-1])
        return np.append(repaired, x[-1]), repairs

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        """Check the other decisions. An omitted threshold stays so, until it is `completed`."""
        repaired, repairs = self._neutral.checked_candidate(x[:-1])
        return np.append(repaired, x[-1]), repairs

    def completed(self, x: Floats, sample: Floats) -> Floats:
        if np.isnan(x[:-1]).any():
            return super().completed(x, sample)
        return np.append(x[:-1], self.risk.value_at_risk(self._costs(x, sample)))

    def best_completion(self, x: Floats) -> Floats | None:
        with suppress(TruthUnknownError, SolveError):
            if np.isnan(x[:-1]).any():
                return self._true_problem.best_completion(x)
            outcomes = self.all_scenarios()
            costs = self._costs(x, outcomes.table)
            return np.append(x[:-1], self.risk.value_at_risk(costs, outcomes.probabilities))
        return None

    def expected_value_solution(self) -> Floats | None:
        x = self._neutral.expected_value_solution()
        return None if x is None else np.append(x, np.nan)

    @property
    def _true_problem(self) -> TwoStage:
        if not isinstance(self._neutral, TwoStage):
            raise TruthUnknownError("the true mean-CVaR of a sampled model is not known")
        return self._rewritten(self._neutral)

    def exact_optimum(self) -> Optimum:
        return self._true_problem.exact_optimum()

    def exact_optimum_from(self, start: Floats | None) -> tuple[float | None, Optimum]:
        return self._true_problem.exact_optimum_from(start)

    def exact_value(self, x: Floats) -> float:
        outcomes = self._true_problem.all_scenarios()
        return float(outcomes.probabilities @ self.evaluate(x, outcomes.table))
