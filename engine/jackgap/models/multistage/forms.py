"""The extensive forms of a forest's trees: a copy of its stage's columns and rows for each node.

Small trees go to HiGHS many at a time, as one problem that falls apart.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import highspy
import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.highs import LONG_SOLVE_ENTRIES, Highs, Status, no_optimum
from jackgap.models.multistage.forest import Forest
from jackgap.models.multistage.stages import Layer, Stages
from jackgap.models.two_stage.program import Part, row_limits

#: The numbers of the trees that are solved together.
BATCH_NUMBERS = 8000
#: What a root's decisions cost beyond their price, so that a tie falls the same way in any batch.
NUDGE, DUAL_TOLERANCE = 1e-7, 1e-9
#: Earlier decisions carry a solver's error, so a tree that seems infeasible gets more room.
PRIMAL_TOLERANCES = (1e-7, 1e-6, 1e-5)
#: A tree with so many entries and children of the root starts from the solution for a part of them.
STARTED_ENTRIES, STARTED_CHILDREN, PART = 20_000, 8, 4
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)


class Decided(NamedTuple):
    """For each tree: its root's decisions, and its objective with that of the past."""

    decisions: Floats
    values: Floats
    retries: int


class StuckError(Exception):
    """One of the trees has no optimum."""

    def __init__(self, tree: int, status: Any) -> None:
        self.tree, self.status = tree, status


def unsolved(status: Any) -> SolveError:
    few = (
        " In a sampled tree, too few children can also leave a sure gain: then raise --branching "
        "and --look-ahead."
    )
    return SolveError(str(no_optimum(status)) + few * (status == Status.kUnbounded))


class Given(NamedTuple):
    """For each tree: the earlier stages' decisions, and its root's own, or NaN where free."""

    past: Floats
    own: Floats | None = None

    def of(self, trees: slice) -> "Given":
        return Given(self.past[trees], None if self.own is None else self.own[trees])


def _expected(part: Part, forest: Forest, starts: Indices) -> Floats:
    """For each node, the numbers times its probability. They may differ between its leaves."""
    values = np.outer(np.add.reduceat(forest.weights, starts), part.base)
    if part.is_random:
        own = forest.paths[:, part.columns] * forest.weights[:, None]
        values[:, part.positions] = np.add.reduceat(own, starts)
    return values


def _nudges(lower: Floats, upper: Floats) -> Floats:
    """Each presses towards a bound, so none makes a problem unbounded."""
    sizes = NUDGE * (1 + np.sqrt(np.arange(2, lower.shape[1] + 2) * np.pi) % 1)
    return sizes * np.where(np.isfinite(lower), 1.0, -1.0 * np.isfinite(upper))


class _Form:
    def __init__(self, stages: Stages, forest: Forest, given: Given, *, nudged: bool) -> None:
        self._stages, self._forest, self._past = stages, forest, given.past
        root = forest.stage
        self._starts = [forest.starts(stage) for stage in range(root, stages.count)]
        self._nodes = np.array([forest.nodes(stage) for stage in range(root, stages.count)])
        self._widths = np.diff(stages.firsts[root:])
        self._offsets = np.append(0, np.cumsum(self._widths * list(map(len, self._starts))))
        self._costs, pieces = list[Floats](), list[tuple[np.ndarray, ...]]()
        for layer, starts in zip(stages.layers[root:], self._starts, strict=True):
            paths, trees = forest.paths[starts], self._nodes[0, starts]
            lower, upper = self._bounds(layer, paths)
            self._costs.append(cost := layer.mass * _expected(layer.cost, forest, starts))
            cost = stages.program.sign * cost
            if not pieces:
                cost += _nudges(lower, upper) if nudged else 0.0
                if given.own is not None:
                    lower, upper = (
                        np.where(np.isnan(given.own), b, given.own) for b in (lower, upper)
                    )
            # HiGHS's tolerances are absolute, so a leaf's weight should be near 1.
            cost *= np.diff(forest.edges)[trees, None]
            pieces.append((cost, lower, upper, *self._rows(layer, starts, paths)))
        self._arrays = [np.concatenate(own, axis=None) for own in zip(*pieces, strict=True)]

    def _bounds(self, layer: Layer, paths: Floats) -> tuple[Floats, Floats]:
        lower, upper = layer.lower.under(paths), layer.upper.under(paths)
        for k in layer.columns[(lower > upper).any(axis=0)][:1]:
            name = self._stages.program.column_names[k]
            raise SolveError(f"at one node, no value of {name!r} lies within its bounds.")
        return lower, upper

    def _rows(self, layer: Layer, starts: Indices, paths: Floats) -> tuple[np.ndarray, ...]:
        """Their two limits, their lengths, and their entries' columns and values."""
        depths, count = layer.entry_stages - self._forest.stage, len(layer.below)
        values, is_past = layer.entry.under(paths), depths < 0
        columns = self._stages.firsts[layer.entry_stages[is_past]] + layer.entry_places[is_past]
        terms = values[:, is_past] * self._past[:, columns][self._nodes[0, starts]]
        places = layer.entry_rows[is_past] + count * np.arange(len(starts))[:, None]
        used = np.bincount(places.ravel(), terms.ravel(), count * len(starts))
        rhs = layer.rhs.under(paths) - used.reshape(len(starts), count)
        firsts = self._offsets[:-1] + self._nodes[:, starts].T * self._widths
        return (
            *row_limits(rhs, layer.below, layer.above),
            np.tile(np.bincount(layer.entry_rows[~is_past], minlength=count), len(starts)),
            firsts[:, depths[~is_past]] + layer.entry_places[~is_past],
            values[:, ~is_past],
        )

    def load(self, highs: Highs) -> None:
        cost, lower, upper, least, most, lengths, columns, values = self._arrays
        highs.is_slow = len(values) > LONG_SOLVE_ENTRIES
        # HiGHS does not look at the rows of a problem that has no columns.
        cost, lower, upper = (np.append(own, 0.0) for own in (cost, lower, upper))
        highs.passModel(
            *(len(cost), len(least), len(values)),
            *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0),
            *(cost, lower, upper, least, most),
            np.append(0, lengths.cumsum()).astype(np.int32),
            columns.astype(np.int32),
            highs.taking(values),
            np.zeros(len(cost), np.int32),
        )

    def read(self, highs: Highs, retries: int) -> Decided:
        stages, forest, roots = self._stages, self._forest, self._starts[0]
        solution = np.split(np.array(highs.getSolution().col_value), self._offsets[1:])
        values = -_expected(stages.program.offset, forest, roots)[:, 0]
        for layer, (begin, end) in zip(
            stages.layers[: forest.stage], pairwise(stages.firsts), strict=False
        ):
            values += (
                layer.mass * _expected(layer.cost, forest, roots) * self._past[:, begin:end]
            ).sum(axis=1)
        for cost, own, starts in zip(self._costs, solution, self._starts, strict=False):
            spent = (cost * own.reshape(cost.shape)).sum(axis=1)
            values += np.bincount(self._nodes[0, starts], spent)
        return Decided(solution[0].reshape(self._costs[0].shape), values, retries)


def _batches(stages: Stages, forest: Forest) -> list[slice]:
    # A leaf adds the nodes from where it parts.
    tails = np.cumsum([layer.numbers for layer in stages.layers][::-1])[::-1]
    sizes = np.add.reduceat(tails[forest.parts.clip(forest.stage)], forest.edges[:-1])
    firsts = np.unique((sizes.cumsum() - sizes) // BATCH_NUMBERS, return_index=True)[1]
    return [slice(*ends) for ends in pairwise([*firsts.tolist(), len(sizes)])]


def _start(highs: Highs, stages: Stages, tree: Forest) -> None:
    """Leave HiGHS with the best basis for a good guess at the first stage.

    Each pivot that moves the first stage touches the whole tree. While that is held still, the
    subtrees are apart, and are solved at a cost in proportion to their size.
    """
    subtrees = replace(tree, stage=1)
    if len(subtrees) < STARTED_CHILDREN:
        return
    is_taken = np.arange(len(subtrees)) % PART == PART // 2
    part = subtrees.joined([is_taken / subtrees.means(np.ones(len(tree.parts)))[is_taken].sum()])
    try:
        (guess,) = decided(stages, part, Given(np.empty((1, 0)))).decisions
    except SolveError:
        return
    from scipy import sparse

    # The first stage is the guess, plus moves up and less moves down, which begin at 0.
    width, count = len(guess), highs.getNumCol()
    moves, none, own = (
        np.arange(count, count + 2 * width, dtype=np.int32),
        np.zeros(2 * width),
        sparse.eye(width),
    )
    highs.addVars(2 * width, none, none)
    highs.add_rows(guess, guess, sparse.hstack([sparse.eye(width, count), -own, own]))
    is_feasible = highs.run() == Status.kOptimal
    highs.changeColsBounds(2 * width, moves, none, none + np.inf)
    if is_feasible:
        highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
    else:
        highs.clearSolver()


def decided(stages: Stages, forest: Forest, given: Given, *, nudged: bool = False) -> Decided:
    """The optimum of each tree, in the program's units. It raises `StuckError` if there is none."""
    highs = Highs()
    highs.setOptionValue("dual_feasibility_tolerance", DUAL_TOLERANCE)

    def solved(trees: slice) -> list[Decided]:
        form = _Form(stages, forest[trees], given.of(trees), nudged=nudged)
        is_alone = trees.stop - trees.start == 1
        for tolerance in PRIMAL_TOLERANCES[: None if is_alone and forest.stage else 1]:
            highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
            form.load(highs)
            if is_alone and not forest.stage and highs.getNumNz() > STARTED_ENTRIES:
                _start(highs, stages, forest[trees])
            status, retries = highs.solve_linear()
            if status == Status.kOptimal:
                return [form.read(highs, retries)]
        if is_alone:
            raise StuckError(trees.start, status) if forest.stage else unsolved(status)
        middle = (trees.start + trees.stop) // 2
        return solved(slice(trees.start, middle)) + solved(slice(middle, trees.stop))

    found = [own for trees in _batches(stages, forest) for own in solved(trees)]
    decisions, values, retries = zip(*found, strict=True)
    return Decided(np.concatenate(decisions), np.concatenate(values), max(retries))
