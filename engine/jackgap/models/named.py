"""A user's subclass of `Model` whose samples have names, as one whose samples are arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.base import Model, Optimum
from jackgap.models.packing import Packing

STATED = """
    names maximise tolerance dimension max_sample_size truth_is_cheap reference_size description
    warnings packages
""".split()


class Named(Model):
    def __init__(self, model: Any, packing: Packing) -> None:
        self._model, self._packing = model, packing
        vars(self).update({name: getattr(model, name) for name in STATED if hasattr(model, name)})
        if model.observations is not None:
            self.observations = packing.packed(model.observations)

    def _is_written(self, method: str) -> bool:
        return getattr(type(self._model), method) is not getattr(Model, method)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self._packing.packed(self._model.sample(rng, n), n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self._packing.packed(self._model.from_uniform(uniforms), len(uniforms))

    def solve(self, sample: Floats) -> Optimum:
        return self._model.solve(self._packing.unpacked(sample))

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        return np.asarray(self._model.evaluate(x, self._packing.unpacked(sample)))

    def mean_value(self, x: Floats, sample: Floats) -> float:
        return self._model.mean_value(x, self._packing.unpacked(sample))

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        if not self._is_written("solve_subsets"):
            return super().solve_subsets(sample, subsets)
        return self._model.solve_subsets(self._packing.unpacked(sample), subsets)

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        if not self._is_written("solve_beside"):
            return super().solve_beside(candidate, sample, subsets)
        return self._model.solve_beside(candidate, self._packing.unpacked(sample), subsets)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._model.feasible(x)

    def exact_optimum(self) -> Optimum:
        return self._model.exact_optimum()

    def exact_value(self, x: Floats) -> float:
        return self._model.exact_value(x)

    def identity(self) -> object:
        return self._model.identity()
