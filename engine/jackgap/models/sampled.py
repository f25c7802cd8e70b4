"""What the models share that a user makes from a sampler and a function."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, TruthUnknownError
from jackgap.models.base import Model, Optimum, Solving, as_sample
from jackgap.models.packing import Packing


class SampledModel(Model):
    #: Both are set only for samples with names, and count in no identity.
    _packing: Packing | None = None
    _observed: Any = None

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
        self.observations = None
        if isinstance(observations, Mapping | tuple) or hasattr(observations, "columns"):
            self._observed = observations
        elif observations is not None:
            self.observations = np.asarray(observations, dtype=float)

    def learn_samples(self, rng: np.random.Generator, *, keeps_names: bool) -> None:
        """Find out whether the sampler's results have names."""
        if keeps_names:
            self._packing = Packing.of(lambda n: self._sample(rng, n))
        if self._observed is not None and self._packing:
            self.observations = self._packing.packed(self._observed)
        elif self._observed is not None:
            self.observations = np.asarray(self._observed, dtype=float)

    @cached_property
    def has_frames(self) -> bool:
        return bool(self._packing and self._packing.is_frame)

    @abstractmethod
    def prepare(self, rng: np.random.Generator, choice: Solving) -> None:
        """Learn the decisions and the sense from small problems, and refuse what is unsound."""

    @abstractmethod
    def _by_name(self, x: Floats) -> Mapping[str, Any]: ...

    def _state(self) -> dict[str, Any]:
        return {k: v for k, v in self.__getstate__().items() if k not in ("_packing", "_observed")}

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
