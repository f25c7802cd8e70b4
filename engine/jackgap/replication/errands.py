"""Timed work on samples that no quoted limit shares: solving, a pilot, and testing a rival."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, JackgapError
from jackgap.models.base import Model
from jackgap.models.staged import Staged, shaped_for
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.gaps import gap_steps
from jackgap.replication.plan import Plan
from jackgap.replication.proof import Proof, Proven
from jackgap.replication.replicator import Replicator
from jackgap.replication.sampling import draw, sized
from jackgap.replication.tail import influence_count, largest_influences


@dataclass(frozen=True)
class Errand(Proven, ABC):
    """Each piece takes a sample of its own. Its row ends in the seconds that n scenarios take."""

    model: Model
    sampling: str
    n: int
    seed: int
    proof: Proof | None = None

    @property
    def width(self) -> int:
        return 2

    def __call__(self, numbers: range) -> Floats:
        self.prove()
        rows = np.empty((len(numbers), self.width))
        shaped = replace(self, model=shaped_for(self.model, self.n))
        for row, number in zip(rows, numbers, strict=True):
            scheme, size = sized(self.sampling, self.n, 1, self.seed, self.n, number)
            began = time.perf_counter()
            with explained(JackgapError):
                row[:-1] = shaped.do(scheme, size, number)
            row[-1] = (time.perf_counter() - began) * self.n / size
        return rows

    @abstractmethod
    def do(self, scheme: str, size: int, number: int) -> Floats | float: ...

    def sample(self, scheme: str, size: int, number: int) -> Floats:
        return draw(self.model, stream(self.seed, Purpose.SOLUTIONS, self.n, number), size, scheme)


@dataclass(frozen=True)
class Solve(Errand):
    """A sample's solution, and how many of its scenarios differ, where the model has few."""

    @property
    def width(self) -> int:
        return len(self.model.names) + 2

    def do(self, scheme: str, size: int, number: int) -> Floats:
        sample, distinct = self.sample(scheme, size, number), size
        if self.model.exact_scenarios and not isinstance(self.model, Staged):
            mixture = stream(0, Purpose.CHECK).random(sample.shape[1])
            distinct = len(np.unique((sample.clip(-1e20, 1e20) * mixture).sum(axis=1)))
        return np.append(self.model.solve(sample).x, distinct)


@dataclass(frozen=True, kw_only=True)
class Gap(Errand):
    """G1, by the very route that an assessment takes."""

    candidate: Floats

    def do(self, scheme: str, size: int, number: int) -> float:
        plan = Plan(size, 2, self.seed, 1, scheme, influences=influence_count(size, 10))
        rows = Replicator(self.model, plan, self.candidate)(range(number, number + 1))
        return float(gap_steps(plan.columns, rows, self.model.maximise)[0, 0])


@dataclass(frozen=True, kw_only=True)
class Gain(Errand):
    """What a rival gains on the candidate, and the `largest_influences` of its own losses.

    They are NaN if the rival lacks a feasible recourse.
    """

    candidate: Floats
    rival: Floats
    influences: int = 1

    @property
    def width(self) -> int:
        return self.influences + 2

    def do(self, scheme: str, size: int, number: int) -> Floats | float:
        gains = self._gains(self.sample(scheme, size, number))
        if gains is None or not np.isfinite(gains).all():
            return np.nan
        return np.append(gains.mean(), largest_influences(-gains, self.influences))

    def _gains(self, sample: Floats) -> Floats | None:
        model = self.model
        if isinstance(model, Staged):
            return model.least_gains(self.candidate, self.rival, sample)
        own = model._scenario_objectives(self.candidate, sample)
        try:
            with explained(InputError):
                theirs = model._scenario_objectives(self.rival, sample)
        except InputError:
            return None
        return theirs - own if model.maximise else own - theirs


@dataclass(frozen=True, kw_only=True)
class WarmUp(Errand):
    """Imports and loads all that the others need, which would otherwise pass for their cost."""

    schemes: tuple[str, ...]

    def do(self, scheme: str, size: int, number: int) -> float:
        x = self.model.solve(self.sample(scheme, size, number)).x
        for other, _ in (sized(own, size, 1, 0, 0, 0) for own in self.schemes):
            self.sample(other, size, number)
            if self.model.takes_any_batch:
                Gap(self.model, other, size, self.seed, candidate=x).do(other, size, number)
        return 0.0
