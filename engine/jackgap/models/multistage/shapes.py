"""The sizes of scenario trees, and the choice of a branching where the user gives none.

A tree's *size* is the number of columns, rows and entries in its extensive form.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from operator import mul
from typing import NamedTuple

from jackgap.errors import InputError, counted

#: The largest size of a tree, or of one stage's look-ahead trees together.
MAX_TREE_SIZE = 20_000_000
#: By default, the most leaves in a subtree of the root.
DEFAULT_LEAVES = 16
#: By default, the largest size of such a subtree.
DEFAULT_SIZE = 5000
#: By default, the most children of a node.
DEFAULT_CHILDREN = 10
#: The number of the root's children for which the default branching is chosen.
DEFAULT_N = 100
#: The most children of the root.
MAX_N = 10_000_000
#: Where the shape follows n, a subtree's leaves grow by at most this power of it.
MAX_GROWTH_POWER = 3
#: All children are taken, which leaves no bias below the root, at up to this factor in size.
FULL_TREE_FACTOR = 4


class TreeShape(NamedTuple):
    """The children of a node at each stage after the root's: in assessed and look-ahead trees."""

    branching: tuple[int, ...]
    look_ahead: tuple[int, ...]


def format_branching(counts: Sequence[int]) -> str:
    return ",".join(map(str, counts))


def format_count(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"


@dataclass(frozen=True)
class TreeSizes:
    """Works out the sizes of one program's trees, where the root has n children."""

    #: For each stage: a node's size, its most children, and the whole tree's nodes if finite.
    node_sizes: tuple[int, ...]
    outcomes: tuple[float, ...]
    whole: tuple[int, ...] | None
    #: A subtree of this size is worth having, however short the time.
    cheap: int = 0

    def checked_branching(self, counts: Sequence[int], flag: str) -> tuple[int, ...]:
        """Return the user's counts, one for each stage, and none above what a node can have.

        A single count serves every stage.
        """
        inner = self.outcomes[1:]
        if len(counts) not in (1, len(inner)):
            each = f", or one for each of stages 2 to {len(inner) + 1}" * (len(inner) > 1)
            raise InputError(
                f"{flag} has {counted(len(counts), 'number')}, and the problem {len(inner) + 2} "
                f"stages. Give one{each}. The root's children are -n."
            )
        return tuple(map(int, map(min, [*counts] * len(inner), inner)))

    @property
    def full_branching(self) -> tuple[int, ...]:
        """The branching that takes all children, where they are finitely many."""
        return tuple(map(int, self.outcomes[1:]))

    def takes_all(self, counts: Sequence[int]) -> bool:
        """Whether this branching takes all children of every node."""
        return tuple(counts) == self.outcomes[1:]

    def is_complete(self, shape: TreeShape) -> bool:
        """Whether nothing below the root's children is sampled, so equal ones have one subtree."""
        return all(map(self.takes_all, shape))

    def nodes(self, n: int, shape: TreeShape) -> list[int]:
        """Return the most nodes that each stage can have."""
        nodes = list(accumulate([1, n, *shape.branching], mul))
        whole = self.whole if self.is_complete(shape) else None
        return list(map(min, nodes, whole)) if whole else nodes

    def size_of(self, nodes: Sequence[int]) -> int:
        """Return the size of so many nodes in each of the last stages."""
        return sum(map(mul, nodes, self.node_sizes[-len(nodes) :]))

    def _largest_nodes(self, n: int, shape: TreeShape) -> list[int]:
        """Return the nodes of the tree, or of one stage's look-ahead if that is larger."""
        nodes = self.nodes(n, shape)
        ahead = [
            list(accumulate([count, *shape.look_ahead[k:]], mul))
            for k, count in enumerate(() if self.is_complete(shape) else nodes[1:-1])
        ]
        return max([nodes, *ahead], key=self.size_of)

    def problem_size(self, n: int, shape: TreeShape) -> int:
        """Return the size of the tree, or of one stage's look-ahead if that is larger."""
        return self.size_of(self._largest_nodes(n, shape))

    def max_sample_size(self, shape: TreeShape) -> int:
        """Return the largest n for which this shape fits."""
        counts = range(1, MAX_N + 1)
        return bisect_right(counts, MAX_TREE_SIZE, key=lambda n: self.problem_size(n, shape))

    def balanced(self, leaves: int) -> tuple[int, ...]:
        """Return an even branching with at most so many leaves. Early stages get the spares."""

        def level(most: int) -> list[int]:
            return list(self.checked_branching([most], ""))

        tried = range(1, min(leaves, MAX_TREE_SIZE) + 1)
        counts = level(bisect_right(tried, leaves, key=lambda most: math.prod(level(most))))
        for k, count in enumerate(counts):
            has_room = math.prod(counts) // count * (count + 1) <= leaves
            counts[k] += has_room and count < self.outcomes[k + 1]
        return tuple(counts)

    def widest_within(self, n: int, size: int, leaves: int = MAX_TREE_SIZE) -> tuple[int, ...]:
        """Return the widest balanced branching whose tree has at most this size."""

        def size_with(count: int) -> int:
            return self.problem_size(n, TreeShape(counts := self.balanced(count), counts))

        return self.balanced(max(1, bisect_right(range(1, leaves + 1), size, key=size_with)))

    def _or_all(self, n: int, counts: tuple[int, ...], leeway: int) -> tuple[int, ...]:
        """Return the full branching if it is at most ``leeway`` times as large, else ``counts``."""
        if math.inf in self.outcomes[1:]:
            return counts
        full, size = (self.problem_size(n, TreeShape(k, k)) for k in (self.full_branching, counts))
        return self.full_branching if full <= leeway * size else counts

    def default_branching(self) -> tuple[int, ...]:
        """Return the branching of a job whose n does not choose it."""
        counts = self.widest_within(DEFAULT_N, DEFAULT_N * DEFAULT_SIZE, DEFAULT_LEAVES)
        counts = tuple(min(count, DEFAULT_CHILDREN) for count in max(counts, self.balanced(2)))
        return self._or_all(DEFAULT_N, counts, 1)

    @cached_property
    def _fewest_leaves(self) -> int:
        """The leaves with two children at as many stages as come cheap. One child is foreseen."""
        most = min(2 ** (len(self.node_sizes) - 2), MAX_TREE_SIZE)
        return math.prod(self.widest_within(1, self.cheap, most))

    def branching_for(self, n: int) -> tuple[int, ...]:
        """Return a branching that grows with n.

        Each stage adds a bias that falls with its own branching, so all grow together.
        """
        power = min(len(self.node_sizes) - 2, MAX_GROWTH_POWER)
        leaves = max(n, (n // 2) ** power, self._fewest_leaves)
        return self._or_all(n, self.balanced(leaves), FULL_TREE_FACTOR)

    def flags_that_fit(self, n: int) -> str:
        """Return the flags of a tree that fits. Keep n, if the default branching has room."""
        default = self.default_branching()
        n = max(4, min(n, self.max_sample_size(TreeShape(default, default))) // 4 * 4)
        return f"-n {n} --branching {format_branching(self.widest_within(n, MAX_TREE_SIZE))}"

    def refusal(self, n: int, shape: TreeShape) -> str:
        """Explain that a tree is too large, and suggest one that fits."""
        tree, nodes = " x ".join(map(str, (n, *shape.branching))), self._largest_nodes(n, shape)
        what, without = f"a tree of {tree} has", ""
        if len(nodes) < len(self.node_sizes):
            what = f"the look-ahead of {format_branching(shape.look_ahead)} on a tree of {tree} has"
        if shape.look_ahead != shape.branching:
            without = ", without --look-ahead"
        return (
            f"{what} {self.describe_excess(nodes)}. A shape that fits is {self.flags_that_fit(n)}"
            f"{without}."
        )

    def describe_excess(self, nodes: Sequence[int]) -> str:
        most = MAX_TREE_SIZE * sum(nodes) // self.size_of(nodes)
        return f"{format_count(sum(nodes))} nodes, past this problem's maximum of about {most:,}"
