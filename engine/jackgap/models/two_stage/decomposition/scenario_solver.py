"""The scenario solver of the L-shaped method: all the second stages, in fixed blocks.

Each block is an actor with its own HiGHS model and bases, and may live on a worker. The blocks
depend on the problem alone, so the results are the same on any workers.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.limits import current_limits, limited
from jackgap.models.linear.program import Program
from jackgap.models.spreading import is_spread, make_actors
from jackgap.models.two_stage.decomposition.large_subproblems import LargeSubproblems
from jackgap.models.two_stage.decomposition.subproblems import Subproblems, UndecidedError
from jackgap.models.two_stage.recourse import SecondStage

#: A block holds scenarios of about so many columns, rows and entries in all.
BLOCK_SIZE = 400_000
#: An integer scenario counts as this many linear ones of its size.
INTEGER_COST = 20
#: The most blocks of small scenarios, and of large ones.
MOST_BLOCKS, MOST_LARGE_BLOCKS = 64, 128
#: The integer second stages of one point are solved in about this many rounds.
INTEGER_ROUNDS = 16


class Cuts(NamedTuple):
    """Some scenarios' objectives at a point, and for each a cut ``constant + slope . x``.

    It is an optimality cut where the objective is finite, and otherwise a feasibility cut.
    """

    values: Floats
    slopes: Floats
    constants: Floats


def block_count(program: Program, scenarios: int) -> int:
    """Return the number of blocks. A large scenario has its own, which is never loaded again."""
    if program.has_large_scenarios:
        return min(scenarios, MOST_LARGE_BLOCKS if is_spread() else MOST_BLOCKS)
    if not is_spread():
        return 1
    size = program.scenario_size * (INTEGER_COST if program.has_integer_recourse else 1)
    return max(1, min(scenarios * size // BLOCK_SIZE, scenarios, MOST_BLOCKS))


class Block:
    """Every ``count``-th scenario from the one of this ``number``, and the solvers of those."""

    def __init__(self, program: Program, scenarios: Floats, count: int, number: int) -> None:
        self._program, self._scenarios = program, scenarios[number::count]

    @cached_property
    def _subproblems(self) -> Subproblems | LargeSubproblems:
        kind = LargeSubproblems if self._program.has_large_scenarios else Subproblems
        return kind(self._program.relaxed, self._scenarios)

    def attempt(self, method: str, *arguments: Any) -> tuple[np.ndarray, ...] | Exception:
        """Call a method. A failure is returned, so that the other blocks are still called."""
        try:
            return tuple(getattr(self, method)(*arguments))
        except (UndecidedError, SolveError) as error:
            return error

    def values(self, x: Floats, members: Indices) -> tuple[Floats]:
        return (self._subproblems.objectives(x, members),)

    def cuts(self, x: Floats, members: Indices) -> tuple[Floats, Floats, Floats]:
        return self._subproblems.cuts(x, members)

    def integer_bounds(
        self, x: Floats, members: Indices, seconds_each: float, gap: float
    ) -> tuple[Floats, Floats, np.ndarray]:
        """Return the members' lower and upper bounds, and whether the clock stopped a solve."""
        bounds = np.full((2, len(members)), np.inf)
        with limited(soft=seconds_each * len(members), gap=gap) as log:
            second_stage = SecondStage(self._program, self._scenarios[members])
            second_stage.fix(x)
            for k in range(len(members)):
                if (value := second_stage.solve(k)) is None:
                    break
                bounds[:, k] = value - second_stage.slack, value
        return bounds[0], bounds[1], np.full(len(members), log.was_stopped)


class ScenarioSolver:
    """Solves scenarios' second stages at a first-stage point, wherever their blocks are.

    Objectives include the first stage's cost, and are times `Program.sign`.
    """

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self.count, self._blocks = len(scenarios), block_count(program, len(scenarios))
        if self._blocks > 1:
            program = replace(program, sources=[], random_names=[], listed=None)
        self._actors = make_actors(partial(Block, program, scenarios, self._blocks))
        #: How many second stages it has been asked for: linear ones, and integer ones.
        self.linear_solves = self.integer_solves = 0

    def values(self, x: Floats, members: Indices) -> Floats:
        """Return the objectives with integers relaxed; infinite where there is no recourse."""
        return self._call("values", x, members, changes_state=True)[0]

    def cuts(self, x: Floats, members: Indices) -> Cuts:
        """Return the same with their cuts."""
        self.linear_solves += len(members)
        return Cuts(*self._call("cuts", x, members, changes_state=True))

    def integer_bounds(
        self, x: Floats, members: Indices
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Solve integer second stages in rounds, and yield each round's members and bounds.

        Those are equal unless a solve is stopped. They are infinite from a scenario without any
        recourse on.
        """
        limits, size = current_limits(), max(self._blocks, len(members) // INTEGER_ROUNDS)
        for start in range(0, len(members), size):
            some, left = members[start : start + size], limits.soft - time.perf_counter()
            each = max(left, 0) * self._actors.threads / (len(members) - start)
            # Early solves may borrow from the later ones, most of which need less than their share.
            each *= min(3, math.sqrt((len(members) - start) / len(some)))
            self.integer_solves += len(some)
            lower, upper, was_stopped = self._call(
                "integer_bounds", x, some, each, limits.gap / 2, changes_state=False
            )
            limits.log.was_stopped |= bool(was_stopped.any())
            yield some, lower, upper

    def _call(
        self, method: str, x: Floats, members: Indices, *more: float, changes_state: bool
    ) -> list[Any]:
        """Call the members' blocks, and put the arrays that they return in the members' order."""
        places, owners = np.divmod(members, self._blocks)
        order = np.argsort(owners, kind="stable")
        blocks, starts = np.unique(owners[order], return_index=True)
        groups = zip(blocks.tolist(), np.split(places[order], starts[1:]), strict=True)
        calls = {block: methodcaller("attempt", method, x, group, *more) for block, group in groups}
        results = list(self._actors.call(calls, changes_state=changes_state).values())
        for failure in (result for result in results if isinstance(result, Exception)):
            raise failure
        if len(results) == 1:
            return list(results[0])
        back = np.argsort(order)
        return [np.concatenate(parts)[back] for parts in zip(*results, strict=True)]
