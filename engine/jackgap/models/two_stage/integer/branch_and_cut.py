"""The L-shaped method for an integer first stage: one search tree, with cuts added at its nodes.

With integer recourse, the cuts come from its linear relaxation. A binary first stage is then
treated as in the integer L-shaped method of Laporte and Louveaux (1993), with the alternation of
Angulo, Ahmed and Dey (2016): it gets its integer second stages solved only once no linear cut rules
it out. For any other first stage, the recourse stays relaxed.
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.limits import current_limits
from jackgap.models.linear.program import Program
from jackgap.models.solver_progress import SolverProgress, is_wanted, report
from jackgap.models.two_stage.decomposition.oracle import TOLERANCE, TrialPoint
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
from jackgap.models.two_stage.integer.master import VIOLATION, IntegerMaster, NodeSolution
from jackgap.models.two_stage.integer.points import IntegerPoints
from jackgap.precision import solver_error

#: A number this near to an integer is not branched on.
WHOLE = 1e-7
#: At a fractional point, only a cut that is broken by this share of the objective is worth a row.
FRACTIONAL_VIOLATION = 1e-4
#: The most rounds of cuts at the root's fractional points.
ROOT_ROUNDS = 50
#: The most rounds at any one node.
MOST_ROUNDS = 1000
#: Without a solution, the search leaves this share of its time for evaluating one.
EVALUATION_SHARE = 0.6
#: What a node and an integer second stage cost, in linear second stages.
NODE_COST, INTEGER_COST = 5, 30


@dataclass(order=True)
class Node:
    """The first stages within some bounds, among which none is better than ``bound``."""

    bound: float
    number: int
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    #: The branch that made it: 0 for down or 1 for up, the variable, and how far that must move.
    branch: tuple[int, int, float] | None = field(compare=False, default=None)


class PseudoCosts:
    """The mean gain in the bound from moving each variable down, or up, by one."""

    def __init__(self, width: int) -> None:
        self._gains, self._counts = np.zeros((2, width)), np.zeros((2, width))

    def learn(self, direction: int, variable: int, distance: float, gain: float) -> None:
        if math.isfinite(gain):
            self._gains[direction, variable] += max(gain, 0.0) / max(distance, 1e-3)
            self._counts[direction, variable] += 1

    def best(self, fractions: Floats) -> int:
        """Return the variable to branch on. Those with a fraction of 0 are not chosen."""
        usual = self._gains.sum() / max(self._counts.sum(), 1) or 1.0
        costs = np.where(self._counts > 0, self._gains / self._counts.clip(1), usual)
        gains = (costs * [fractions, 1 - fractions]).clip(1e-6 * usual)
        return int(np.where(fractions > 0, gains.prod(axis=0), -1).argmax())


class BranchAndCut:
    """The search for one SAA problem. It minimises, and raises `UndecidedError` if it must."""

    def __init__(
        self,
        program: Program,
        points: IntegerPoints,
        weights: Floats,
        start: Floats,
        close_enough: Callable[[float], float],
    ) -> None:
        """``close_enough`` gives the gap at which to end, for an incumbent's value."""
        n1, self._program, self._points = program.first_columns, program, points
        self._weights, self._close_enough = weights, close_enough
        self._is_integer, self._numbers = program.integer[:n1], itertools.count()
        self._master = IntegerMaster(program, weights, points.oracle, start)
        self._pseudo_costs = PseudoCosts(n1)
        self._has_leaves = program.has_integer_recourse and program.has_binary_first_stage
        self._nodes = [Node(-math.inf, next(self._numbers), *program.first_bounds)]
        #: The integer points that wait for their integer recourse, with their relaxed values.
        self._leaves: list[tuple[float, int, Floats]] = []
        self._kept: set[bytes] = set()
        #: The least bound of all that has been set aside.
        self._closed, self._searched = math.inf, 0
        #: The best solution so far, and its value.
        self.incumbent: TrialPoint | None = None
        self.value = math.inf

    @property
    def bound(self) -> float:
        """The proven lower bound on the optimal value."""
        nodes, leaves = self._nodes[:1], self._leaves[:1]
        return min(self.value, self._closed, *(n.bound for n in nodes), *(v[0] for v in leaves))

    @property
    def _cutoff(self) -> float:
        """The bound from which on nothing is worth searching."""
        if self.value == math.inf:
            return math.inf
        return self.value - max(self._close_enough(self.value), self._rounding(self.value))

    @staticmethod
    def _rounding(value: float) -> float:
        return float(solver_error(TOLERANCE, value))

    def offer(self, x: Floats, cutoff: float = math.inf) -> float:
        """Evaluate a first stage, keep it if it is the best, and return a bound on its value."""
        point, value = self._points.relaxed_value(x, self._weights)
        bound = value
        if self._has_leaves:
            bound, point, value = self._points.true_value(x, self._weights, cutoff)
        if value < self.value:
            self.incumbent, self.value = point, value
        return bound

    def solve(self, budget: float) -> None:
        """Search until the gap is closed, the time is up, or the work would pass the budget."""
        limits, before = current_limits(), self._work
        hurry = limits.soft - EVALUATION_SHARE * min(limits.soft - time.perf_counter(), 1e9)
        while self.bound < self._cutoff and (self._nodes or self._leaves):
            if is_wanted():
                self._report()
            if self.incumbent and self.bound > -math.inf and limits.is_late:
                limits.log.was_stopped = True
                return
            if self._work - before + self._waiting_work > budget:
                return
            if self._leaves and self._is_leaf_next(time.perf_counter() > hurry):
                relaxed, _, x = heapq.heappop(self._leaves)
                self._close(max(relaxed, self.offer(x, self._cutoff)))
            else:
                self._dive(heapq.heappop(self._nodes))

    def _report(self) -> None:
        p = self._program
        value = math.inf if p.has_integer_recourse and not self._has_leaves else self.value
        low, high = (float(p.in_written_units(each)) for each in (self.bound, value))
        report(SolverProgress(f"node {self._searched:,}", (low, high)))

    @property
    def _work(self) -> float:
        solver = self._points.oracle.solver
        solves = solver.linear_solves + INTEGER_COST * solver.integer_solves
        return solves + NODE_COST * self._searched

    @property
    def _waiting_work(self) -> float:
        """About what it takes to rule out the leaves that wait, each by half of its scenarios."""
        waiting = sum(leaf[0] < self._cutoff for leaf in self._leaves) if self.incumbent else 0
        return waiting * INTEGER_COST * np.count_nonzero(self._weights) / 2

    def _is_leaf_next(self, is_hurried: bool) -> bool:
        """Whether to evaluate the best leaf, which is dear, or else to search on.

        The first is that of the relaxed problem's optimum. The search then comes first, which shows
        how many more there are.
        """
        if not self._nodes or self._nodes[0].bound >= self._cutoff:
            return True
        return not self.incumbent and (is_hurried or self._leaves[0][0] <= self._nodes[0].bound)

    def _close(self, bound: float) -> None:
        self._closed = min(self._closed, bound)

    def _dive(self, node: Node | None) -> None:
        """Search a node, and then one child after another for as long as they promise well."""
        while node:
            self._searched += 1
            children = self._search(node)
            current_limits().check()
            known = min([self._cutoff, *(leaf[0] for leaf in self._leaves[:1])])
            best = self._nodes[0].bound if self._nodes else math.inf
            is_promising = children and children[0].bound < min(known, (best + known) / 2)
            is_done = self.incumbent and current_limits().is_late
            node = children.pop(0) if is_promising and not is_done else None
            for child in children:
                heapq.heappush(self._nodes, child)

    def _search(self, node: Node) -> list[Node]:
        """Solve a node with rounds of cuts. Return what is left of it, the likelier part first."""
        bound, previous = node.bound, None
        for done in range(MOST_ROUNDS):
            if (solution := self._master.solve(node.lower, node.upper)) is None:
                return []
            if node.branch and not done:
                self._pseudo_costs.learn(*node.branch, solution.bound - node.bound)
            if (bound := max(bound, solution.bound)) >= self._cutoff:
                self._close(bound)
                return []
            if self._leaves and not self.incumbent and bound > max(node.bound, self._leaves[0][0]):
                # That leaf, once it is evaluated, will probably rule this node out.
                return [Node(bound, next(self._numbers), node.lower, node.upper)]
            x = np.where(self._is_integer, solution.x.round(), solution.x) + 0.0
            distances = np.abs(x - solution.x)
            # A "big M" can make even a tiny fraction matter. The same solution then comes again.
            is_stalled = previous is not None and solution.equals(previous)
            is_whole = distances.max() <= WHOLE * (not is_stalled) and self._master.is_feasible(x)
            if solution.bound == -math.inf:
                self._cut_anew(solution)
            elif is_whole:
                if is_stalled or not self._cut_off(solution._replace(x=x)):
                    return self._accept(node, bound, x)
            elif not self._tighten(node, solution, done):
                return self._branch(
                    node, bound, solution.x, distances > min(WHOLE, distances.max() / 2)
                )
            previous = solution
        raise UndecidedError

    def _cut_anew(self, solution: NodeSolution, share: float = VIOLATION) -> bool:
        """Solve the scenarios at a solution, and tell whether their cuts rule it out."""
        self._points.relaxed_value(solution.x, self._weights)
        return self._master.separate(solution, share)

    def _tighten(self, node: Node, solution: NodeSolution, done: int) -> bool:
        """Try to cut off a fractional solution. Only the root is worth solving scenarios for."""
        if done >= (1 if node.number else ROOT_ROUNDS):
            return False
        if self._master.separate(solution, FRACTIONAL_VIOLATION):
            return True
        return not node.number and self._cut_anew(solution, FRACTIONAL_VIOLATION)

    def _cut_off(self, solution: NodeSolution) -> bool:
        """Try to cut off an integer solution: by known cuts, or failing those by its own."""
        if self._master.separate(solution, FRACTIONAL_VIOLATION):
            return True
        self._keep(solution.x)
        return self._cut_anew(solution)

    def _keep(self, x: Floats) -> None:
        """Offer an integer point, or let it wait as a leaf if its integer recourse is unknown."""
        if not self._has_leaves:
            self.offer(x)
        elif (key := self._points.oracle.decisions(x).tobytes()) not in self._kept:
            self._kept.add(key)
            relaxed = self._points.relaxed_value(x, self._weights)[1]
            if relaxed < math.inf:
                heapq.heappush(self._leaves, (relaxed, next(self._numbers), x))

    def _accept(self, node: Node, bound: float, x: Floats) -> list[Node]:
        """Take an integer point that is the best of its node while the recourse is relaxed."""
        self._keep(x)
        if not self._has_leaves:
            self._close(bound)
            return []
        self._master.exclude(x)
        return [Node(bound, next(self._numbers), node.lower, node.upper)]

    def _branch(self, node: Node, bound: float, x: Floats, is_fractional: np.ndarray) -> list[Node]:
        if not is_fractional.any():
            raise UndecidedError
        fractions = np.where(is_fractional, x - np.floor(x), 0.0)
        k = self._pseudo_costs.best(fractions)
        below, above = node.upper.copy(), node.lower.copy()
        below[k], above[k] = math.floor(x[k]), math.ceil(x[k])
        down = Node(bound, next(self._numbers), node.lower, below, (0, k, fractions[k]))
        up = Node(bound, next(self._numbers), above, node.upper, (1, k, 1 - fractions[k]))
        return [up, down] if fractions[k] > 0.5 else [down, up]
