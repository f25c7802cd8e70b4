"""The common base of the models that a user makes from two functions, such as `CvxpyModel`.

One function draws the scenarios, and the other builds a problem from them.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, TruthUnknownError
from jackgap.models.base import Model, Optimum, SolverOptions, as_sample
from jackgap.models.packing import Packing


class _Observed(np.ndarray):
    """Observations that may have names, which count only if the sampler's results have them too."""

    given: Any


def _observed(given: Any) -> Floats:
    """Convert observations to an array, keeping any named form until the sampler's is known."""
    if not (isinstance(given, Mapping | tuple) or hasattr(given, "columns")):
        return np.asarray(given, dtype=float)
    try:
        array = np.asarray(given, dtype=float).view(_Observed)
    except (TypeError, ValueError):
        array = np.empty(0).view(_Observed)
    array.given = given
    return array


class SampledModel(Model):
    """A model made from a sampler and a function that builds its problem."""

    #: Set only for samples with names. It counts in no identity.
    _packing: Packing | None = None

    def __init__(
        self,
        sample: Callable[[np.random.Generator, int], Any],
        optimal_value: float | None,
        expected_value: Callable[[Mapping[str, Any]], float] | None,
        from_uniform: Callable[[Floats], Any] | None,
        dimension: int | None,
        observations: Any,
    ) -> None:
        if (from_uniform is None) != (dimension is None):
            raise InputError("from_uniform and dimension go together. Give both, or neither.")
        self._sample, self._from_uniform, self.dimension = sample, from_uniform, dimension
        self._optimal_value, self._expected_value = optimal_value, expected_value
        self.observations = None if observations is None else _observed(observations)

    def _learn_packing(self, rng: np.random.Generator, *, keeps_names: bool) -> None:
        """Learn whether the samples have named parts, and pack the observations alike."""
        if keeps_names:
            self._packing = Packing.of(lambda n: self._sample(rng, n))
        if (given := getattr(self.observations, "given", None)) is not None:
            self.observations = (
                self._packing.packed(given) if self._packing else np.asarray(given, dtype=float)
            )

    @abstractmethod
    def _inspect(self, rng: np.random.Generator, choice: SolverOptions) -> dict[str, Any]:
        """Learn the decisions and the sense from small problems, and refuse what is unsound.

        Returns the attributes of `UserProgram` that differ from their defaults.
        """

    def _refuse_coupling(self, large_sample: Floats) -> None:
        """Refuse a constraint that ties scenarios together."""

    def _forget_scenarios(self) -> None:
        """Do `StochasticProgram.forget_scenarios`."""

    def _program_of(self, sample: Floats) -> tuple[Any, Floats]:
        """Do `StochasticProgram.as_two_stage`."""
        raise NotImplementedError

    def _scenario_objectives(self, x: Floats, sample: Floats) -> Floats:
        return self.evaluate(x, sample)

    @abstractmethod
    def _control_gradients(self, x: Floats, sample: Floats) -> Floats:
        """Do `StochasticProgram.control_gradients`, under a name that no subclass has taken."""

    @abstractmethod
    def _solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        """Do `Model.solve_tilted`, likewise."""

    def _expected_value_solution(self) -> Floats | None:
        return None

    @abstractmethod
    def _by_name(self, x: Floats) -> Mapping[str, Any]:
        """Return a solution in the form that the user's ``expected_value`` takes."""

    def _rows(self, drawn: Any, n: int) -> Floats:
        return self._packing.packed(drawn, n) if self._packing else as_sample(drawn, n)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self._rows(self._sample(rng, n), n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        assert self._from_uniform is not None
        return self._rows(self._from_uniform(uniforms), len(uniforms))

    def exact_optimum(self) -> Optimum:
        if self._optimal_value is None:
            raise TruthUnknownError("the model has no `optimal_value`")
        return Optimum(float(self._optimal_value), np.full(len(self.names), np.nan))

    def exact_value(self, x: Floats) -> float:
        if self._expected_value is None:
            raise TruthUnknownError("the model has no `expected_value`")
        return float(self._expected_value(self._by_name(x)))
