"""Solve scenario trees by HiGHS on their extensive forms: SAA problems and look-aheads alike.

Small trees go to HiGHS many at a time, as one separable problem.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.highs import Highs, Status, no_optimum
from jackgap.models.linear.blocks import RandomArray
from jackgap.models.linear.extensive_form import ExtensiveForm
from jackgap.models.linear.trees import ScenarioTrees
from jackgap.models.multistage.stages import StagedProgram

#: The columns, rows and entries of the trees that are solved together.
BATCH_SIZE = 8000
#: What is added to the costs of a root's decisions, so that a tie falls the same way in any batch.
TIE_BREAK_COST = 1e-7
#: HiGHS's dual tolerance, which must be far smaller than that cost.
DUAL_TOLERANCE = 1e-9
#: Earlier decisions carry a solver's error, so a tree that seems infeasible gets more room.
PRIMAL_TOLERANCES = (1e-7, 1e-6, 1e-5)
#: A tree is warm-started only if it has more entries than this.
WARM_START_ENTRIES = 20_000
#: The fewest children of the root that a warm start needs.
WARM_START_CHILDREN = 8
#: The warm start comes from one child in this many.
WARM_START_THINNING = 4
#: Values of HiGHS's option ``simplex_strategy``.
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4


class RootSolutions(NamedTuple):
    """For each tree: its root's optimal decisions, and its objective with that of the past."""

    decisions: Floats
    values: Floats
    retries: int


class UnsolvedSubtreeError(Exception):
    """One of the trees, whose roots lie after the first stage, has no optimum."""

    def __init__(self, tree: int, status: Any) -> None:
        self.tree, self.status = tree, status


def no_tree_optimum(status: Any) -> SolveError:
    """Return the error for a tree on which HiGHS ends with this status."""
    advice = (
        " In a sampled tree, too few children can also leave a sure gain: then raise --branching "
        "and --look-ahead."
    )
    return SolveError(str(no_optimum(status)) + advice * (status == Status.kUnbounded))


def _weigh(array: RandomArray, trees: ScenarioTrees, first_leaves: Indices) -> Floats:
    """For each node, sum the array over its leaves, each times its probability."""
    values = np.outer(np.add.reduceat(trees.weights, first_leaves), array.base)
    if array.is_random:
        weighted = trees.paths[:, array.columns] * trees.weights[:, None]
        values[:, array.positions] = np.add.reduceat(weighted, first_leaves)
    return values


def _tie_break_costs(lower: Floats, upper: Floats) -> Floats:
    """Return tiny, unequal costs. Each presses towards a bound, so the problem stays bounded."""
    sizes = TIE_BREAK_COST * (1 + np.sqrt(np.arange(2, lower.shape[1] + 2) * np.pi) % 1)
    return sizes * np.where(np.isfinite(lower), 1.0, -1.0 * np.isfinite(upper))


class _TreeBatch:
    """The extensive form of the trees that are solved together, with its expected costs."""

    def __init__(
        self, stages: StagedProgram, trees: ScenarioTrees, fixed: Floats, break_ties: bool
    ) -> None:
        self._stages, self._trees, self._past = stages, trees, fixed
        self._form = form = ExtensiveForm(stages.blocks, trees, fixed)
        tree_of_leaf = trees.ancestors(trees.root_stage)
        #: For each stage: the tree of each node, and each node's costs times its probability.
        self._owners = [tree_of_leaf[leaves] for leaves in form.first_leaves]
        self._costs = [self._cost(*pair) for pair in enumerate(form.first_leaves, trees.root_stage)]
        self._objective = [stages.program.sign * cost for cost in self._costs]
        self._objective[0] += _tie_break_costs(form.lower[0], form.upper[0]) if break_ties else 0.0
        # HiGHS's tolerances are absolute, so a leaf's weight should be near 1.
        leaf_counts = np.diff(trees.tree_starts)
        for cost, owners in zip(self._objective, self._owners, strict=True):
            cost *= leaf_counts[owners, None]
        if (root := fixed[:, stages.stage_starts[trees.root_stage] :]).size:
            for bounds in (form.lower[0], form.upper[0]):
                np.copyto(bounds, root, where=~np.isnan(root))

    def _cost(self, stage: int, first_leaves: Indices) -> Floats:
        mass = 1.0 if self._stages.masses is None else self._stages.masses[stage]
        return mass * _weigh(self._stages.blocks[stage].cost, self._trees, first_leaves)

    def load(self, highs: Highs) -> None:
        self._form.load(highs, self._objective, padded=True)

    def read(self, highs: Highs, retries: int) -> RootSolutions:
        """Read the solution, and work out each tree's objective without the tie-breaking costs."""
        stages, roots = self._stages, self._form.first_leaves[0]
        ends = np.cumsum([cost.size for cost in self._costs])
        solution = np.split(np.array(highs.getSolution().col_value), ends)
        values = -_weigh(stages.program.offset, self._trees, roots)[:, 0]
        for stage in range(self._trees.root_stage):
            begin, end = stages.stage_starts[stage : stage + 2]
            values += (self._cost(stage, roots) * self._past[:, begin:end]).sum(axis=1)
        for cost, decisions, owners in zip(self._costs, solution, self._owners, strict=False):
            values += np.bincount(owners, (cost * decisions.reshape(cost.shape)).sum(axis=1))
        return RootSolutions(solution[0].reshape(self._costs[0].shape), values, retries)


def _batches(stages: StagedProgram, trees: ScenarioTrees) -> list[slice]:
    """Divide the trees into runs of about `BATCH_SIZE`."""
    # A leaf adds one node to each stage from its branch stage on.
    added = np.cumsum([block.size for block in stages.blocks][::-1])[::-1]
    by_leaf = added[trees.branch_stages.clip(trees.root_stage)]
    sizes = np.add.reduceat(by_leaf, trees.tree_starts[:-1])
    firsts = np.unique((sizes.cumsum() - sizes) // BATCH_SIZE, return_index=True)[1]
    return [slice(*ends) for ends in pairwise([*firsts.tolist(), len(sizes)])]


def _warm_start(highs: Highs, stages: StagedProgram, tree: ScenarioTrees) -> None:
    """Leave HiGHS with the best basis for a good guess at the first stage.

    Each pivot that moves the first stage touches the whole tree. While that is held still, the
    subtrees are separate, and are solved at a cost in proportion to their size.
    """
    subtrees = replace(tree, root_stage=1)
    if len(subtrees) < WARM_START_CHILDREN:
        return
    is_taken = np.arange(len(subtrees)) % WARM_START_THINNING == WARM_START_THINNING // 2
    thinned = subtrees.join([is_taken / subtrees.means(np.ones(len(tree.paths)))[is_taken].sum()])
    try:
        (guess,) = solve_trees(stages, thinned, np.empty((1, 0))).decisions
    except SolveError:
        return
    from scipy import sparse

    # The first stage is the guess, plus moves up and less moves down, which begin at 0.
    width, count = len(guess), highs.getNumCol()
    moves = np.arange(count, count + 2 * width, dtype=np.int32)
    zeros, eye = np.zeros(2 * width), sparse.eye(width)
    highs.addVars(2 * width, zeros, zeros)
    highs.add_rows(guess, guess, sparse.hstack([sparse.eye(width, count), -eye, eye]))
    is_feasible = highs.run() == Status.kOptimal
    highs.changeColsBounds(2 * width, moves, zeros, zeros + np.inf)
    if is_feasible:
        highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
    else:
        highs.clearSolver()


def solve_trees(
    stages: StagedProgram, trees: ScenarioTrees, fixed: Floats, *, break_ties: bool = False
) -> RootSolutions:
    """Return the optimum of each tree, in the program's units.

    ``fixed`` has a row for each tree: the decisions of the earlier stages, and then perhaps those
    of the root, with NaN for free ones.

    If a tree has no optimum, raise `UnsolvedSubtreeError`, or at the first stage `SolveError`.
    """
    highs, is_subtree = Highs(), trees.root_stage > 0
    highs.setOptionValue("dual_feasibility_tolerance", DUAL_TOLERANCE)

    def solve(batch: slice) -> list[RootSolutions]:
        """Solve a batch. One that fails is halved, until the tree at fault is alone."""
        form = _TreeBatch(stages, trees[batch], fixed[batch], break_ties)
        is_alone = batch.stop - batch.start == 1
        for tolerance in PRIMAL_TOLERANCES[: None if is_alone and is_subtree else 1]:
            highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
            form.load(highs)
            if is_alone and not is_subtree and highs.getNumNz() > WARM_START_ENTRIES:
                _warm_start(highs, stages, trees[batch])
            status, retries = highs.solve_linear()
            if status == Status.kOptimal:
                return [form.read(highs, retries)]
        if not is_alone:
            middle = (batch.start + batch.stop) // 2
            return solve(slice(batch.start, middle)) + solve(slice(middle, batch.stop))
        raise UnsolvedSubtreeError(batch.start, status) if is_subtree else no_tree_optimum(status)

    solutions = [solution for batch in _batches(stages, trees) for solution in solve(batch)]
    decisions, values, retries = zip(*solutions, strict=True)
    return RootSolutions(np.concatenate(decisions), np.concatenate(values), max(retries))
