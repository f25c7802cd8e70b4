"""A user's `Model`, wrapped as the `StochasticProgram` that the engine works with.

The wrapper holds all that the engine adds, so the engine never sets an attribute of the user's
object. It also turns samples with named parts into the plain arrays that the engine uses.
"""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.base import Batch, Model, Optimum, SolverOptions
from jackgap.models.interface import StochasticProgram
from jackgap.models.packing import Packing
from jackgap.models.sampled import SampledModel
from jackgap.models.streams import Purpose, stream

#: What a user's solver is assumed to take for each number of a sample.
BYTES_PER_NUMBER = 200


def as_program(model: Model, *, keeps_names: bool) -> "UserProgram":
    """Wrap a copy of a user's model. Unless it ``keeps_names``, a DataFrame becomes an array."""
    model, rng = copy.copy(model), stream(0, Purpose.CHECK)
    if isinstance(model, SampledModel):
        model._learn_packing(rng, keeps_names=keeps_names)
        return SampledProgram(model)
    return UserProgram(model, Packing.of(lambda n: model.sample(rng, n)))


class UserProgram(StochasticProgram):
    """Passes each call on to a subclass of `Model` that brings its own solver."""

    has_user_sampler = True
    #: Whether jackgap chooses the solver, so that --solver and the like apply.
    takes_solver_options = False
    #: Whether a constraint or the objective could tie scenarios together, which must be tested.
    may_couple_scenarios = True
    #: That test solves up to this many copies of a sample as one.
    most_copies = 80

    def __init__(self, model: Any, packing: Packing | None) -> None:
        self.wrapped, self.packing = model, packing
        self._copy_attributes()
        if all(self._is_overridden(method) for method in ("gradients", "solve_tilted")):
            self.why_no_gradients = None

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), wrapped=copy.copy(self.wrapped))
        return other

    def _copy_attributes(self) -> None:
        for name in Model.__annotations__:
            if hasattr(self.wrapped, name):
                setattr(self, name, getattr(self.wrapped, name))
        if self.packing and self.observations is not None:
            self.observations = self.packing.packed(self.observations)

    def prepare(self, options: SolverOptions) -> None:
        """Learn the decisions and the sense of the model, and refuse one that is unsound."""
        self._copy_attributes()

    def check_constraints(self, large_sample: Floats) -> None:
        """Refuse a constraint that ties scenarios together, where constraints can be read."""

    def _packed(self, drawn: Any, n: int) -> Floats:
        return self.packing.packed(drawn, n) if self.packing else drawn

    def _unpacked(self, sample: Floats) -> Any:
        return self.packing.unpacked(sample) if self.packing else sample

    def _is_overridden(self, method: str) -> bool:
        own = getattr(self.wrapped, method)
        return callable(own) and getattr(own, "__func__", own) is not getattr(Model, method)

    def _is_inherited(self, method: str) -> bool:
        """Whether `Model`'s own method, which indexes an array, would meet named parts."""
        return bool(self.packing) and not self._is_overridden(method)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self._packed(self.wrapped.sample(rng, n), n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self._packed(self.wrapped.from_uniform(uniforms), len(uniforms))

    def solve(self, sample: Floats) -> Optimum:
        return self.wrapped.solve(self._unpacked(sample))

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        return np.asarray(self.wrapped.evaluate(x, self._unpacked(sample)))

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        return self.wrapped.gradients(x, self._unpacked(sample))

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        return self.wrapped.solve_tilted(self._unpacked(sample), slope)

    def mean_value(self, x: Floats, sample: Floats) -> float:
        return self.wrapped.mean_value(x, self._unpacked(sample))

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        if self._is_inherited("solve_subsets"):
            return super().solve_subsets(sample, subsets)
        return self.wrapped.solve_subsets(self._unpacked(sample), subsets)

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        if self._is_inherited("solve_beside"):
            return super().solve_beside(candidate, sample, subsets)
        return self.wrapped.solve_beside(candidate, self._unpacked(sample), subsets)

    def replicate(self, plan: Batch, candidate: Floats, numbers: range) -> Floats | None:
        return None if self.packing else self.wrapped.replicate(plan, candidate, numbers)

    def floored(self, sample: Floats) -> int:
        return 0 if self.packing else self.wrapped.floored(sample)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self.wrapped.feasible(x)

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        return self.wrapped.checked_candidate(x)

    def exact_optimum(self) -> Optimum:
        return self.wrapped.exact_optimum()

    def exact_value(self, x: Floats) -> float:
        return self.wrapped.exact_value(x)

    def identity(self) -> object:
        return self.wrapped.identity()

    def largest_sample(self, memory: float) -> int:
        # A maximum that a user's model sets itself is no guide to its memory.
        numbers = max(self.sample(stream(0, Purpose.CHECK), 4)[0].size, 1)
        return min(self.max_sample_size, int(memory / (BYTES_PER_NUMBER * numbers)))


class SampledProgram(UserProgram):
    """Passes each call on to a `CvxpyModel` or a `ScenarioModel`, whose structure jackgap reads."""

    wrapped: SampledModel
    takes_solver_options = True

    def __init__(self, model: SampledModel) -> None:
        super().__init__(model, None)
        self.unpacks_frames = bool(model._packing and model._packing.is_frame)

    def prepare(self, options: SolverOptions) -> None:
        vars(self).update(self.wrapped._inspect(stream(0, Purpose.CHECK), options))
        super().prepare(options)

    def check_constraints(self, large_sample: Floats) -> None:
        self.wrapped._refuse_coupling(large_sample)

    def scenario_objectives(self, x: Floats, sample: Floats) -> Floats:
        return self.wrapped._scenario_objectives(x, sample)

    def as_two_stage(self, sample: Floats) -> tuple[Any, Floats]:
        return self.wrapped._program_of(sample)

    def forget_scenarios(self) -> None:
        self.wrapped._forget_scenarios()

    def control_gradients(self, x: Floats, sample: Floats) -> Floats:
        return self.wrapped._control_gradients(x, sample)

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        return self.wrapped._solve_tilted(sample, slope)

    def expected_value_solution(self) -> Floats | None:
        return self.wrapped._expected_value_solution()
