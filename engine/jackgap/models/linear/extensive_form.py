"""The extensive form (deterministic equivalent) of scenario trees, as a HiGHS model.

Each node has one copy of its stage's columns and rows, so non-anticipativity needs no constraints.
A two-stage sample is a tree of depth one. Columns and rows stand stage by stage, and within a stage
node by node.
"""

from collections.abc import Sequence

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.models.highs import LONG_SOLVE_ENTRIES, Highs
from jackgap.models.linear.blocks import StageBlock, row_bounds
from jackgap.models.linear.trees import ScenarioTrees


class ExtensiveForm:
    """The variables and constraints of the trees' extensive form. `load` adds the objective.

    ``blocks`` has all stages. If the roots lie at a later stage than the first, ``past`` has a row
    for each tree, with the decisions of the earlier stages. Their terms go to the right-hand sides.
    """

    def __init__(
        self, blocks: Sequence[StageBlock], trees: ScenarioTrees, past: Floats | None = None
    ) -> None:
        root, stages = trees.root_stage, range(trees.root_stage, len(blocks))
        #: For each stage from the roots' on: the first leaf of each node.
        self.first_leaves = [trees.first_leaves(stage) for stage in stages]
        #: For each of those stages: the bounds of its columns, a node a row.
        self.lower, self.upper = list[Floats](), list[Floats]()
        self._arrays: list[tuple[np.ndarray, ...]] = []
        # For each leaf and stage, the first column of its node: in the form, or else in ``past``.
        first_columns, start = np.empty((len(trees.paths), len(blocks)), np.int32), 0
        for stage, block in enumerate(blocks[:root]):
            first_columns[:, stage], start = start, start + len(block.column_names)
        start = 0
        for stage, leaves in zip(stages, self.first_leaves, strict=True):
            block, paths, nodes = blocks[stage], trees.paths[leaves], len(leaves)
            width, height = len(block.column_names), len(block.below)
            first_columns[:, stage] = start + width * trees.ancestors(stage)
            start += width * nodes
            rhs, values = block.rhs.realise(paths), block.entry.realise(paths)
            rows, columns = block.entry_rows, first_columns[leaves].take(block.entry_stages, axis=1)
            columns += block.entry_places
            if past is not None and (is_past := block.entry_stages < root).any():
                decisions = past[:, columns[0, is_past]][trees.ancestors(root)[leaves]]
                places = rows[is_past] + height * np.arange(nodes)[:, None]
                terms = values[:, is_past] * decisions
                rhs -= np.bincount(places.ravel(), terms.ravel(), rhs.size).reshape(rhs.shape)
                rows, columns, values = rows[~is_past], columns[:, ~is_past], values[:, ~is_past]
            lower, upper = block.column_bounds(paths)
            self.lower.append(lower)
            self.upper.append(upper)
            lengths = np.bincount(rows, minlength=height)[None].repeat(nodes, axis=0)
            integer, sides = block.integer[None].repeat(nodes, axis=0), (block.below, block.above)
            self._arrays.append((*row_bounds(rhs, *sides), lengths, columns, values, integer))

    def load(
        self, highs: Highs, costs: Sequence[Floats], offset: float = 0.0, *, padded: bool = False
    ) -> None:
        """Pass the form to HiGHS, to be minimised with these ``costs`` for each stage's nodes.

        HiGHS does not look at the rows of a problem that has no columns. So a ``padded`` form ends
        with one more column, which is fixed at 0.
        """
        *rows, integer = zip(*self._arrays, strict=True)
        padding = [np.zeros(1, bool)] * padded
        cost, lower, upper, is_integer = (
            np.concatenate([*by_stage, *padding], axis=None)
            for by_stage in (costs, self.lower, self.upper, integer)
        )
        row_lower, row_upper, lengths, columns, values = (
            np.concatenate(by_stage, axis=None) for by_stage in rows
        )
        highs.is_slow = len(values) > LONG_SOLVE_ENTRIES or bool(is_integer.any())
        highs.passModel(
            *(len(cost), len(lengths), len(values)),
            *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, offset),
            *(cost, lower, upper, row_lower, row_upper),
            np.concatenate([[0], lengths.cumsum()], dtype=np.int32),
            columns,
            highs.prepare_entries(values),
            is_integer.astype(np.int32),
        )
