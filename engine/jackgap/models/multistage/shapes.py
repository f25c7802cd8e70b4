"""How large a tree is, and which shapes are chosen for the user."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from operator import mul
from typing import NamedTuple

from jackgap.errors import InputError, counted

#: The most numbers (rows, columns and entries) in a tree, or in one stage's look-ahead trees.
MOST_NUMBERS = 20_000_000
#: By default, the most for a subtree's leaves and numbers, and for a node's children.
USUAL_LEAVES, USUAL_NUMBERS, USUAL_CHILDREN = 16, 5000, 10
USUAL_N, MOST_N = 100, 10_000_000
#: Where the shape follows n, a subtree's leaves grow by at most this power of it.
STEEPEST = 3
#: It takes all children, which leaves no bias below the root, at up to this factor in size.
LEEWAY = 4


class Shape(NamedTuple):
    """The children of a node at each stage after the root's: assessed ones, and looked at ones."""

    branching: tuple[int, ...]
    look_ahead: tuple[int, ...]


def spelt(counts: Sequence[int]) -> str:
    return ",".join(map(str, counts))


def roughly(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"


@dataclass(frozen=True)
class Sizes:
    #: For each stage: a node's numbers, its most children, and the whole tree's nodes if finite.
    numbers: tuple[int, ...]
    outcomes: tuple[float, ...]
    whole: tuple[int, ...] | None
    #: A subtree with so many numbers is worth having, however short the time.
    cheap: int = 0

    def given(self, counts: Sequence[int], flag: str) -> tuple[int, ...]:
        """One count serves every stage. No node gets more children than it has."""
        inner = self.outcomes[1:]
        if len(counts) not in (1, len(inner)):
            each = f", or one for each of stages 2 to {len(inner) + 1}" * (len(inner) > 1)
            raise InputError(
                f"{flag} has {counted(len(counts), 'number')}, and the problem {len(inner) + 2} "
                f"stages. Give one{each}. The root's children are -n."
            )
        return tuple(map(int, map(min, [*counts] * len(inner), inner)))

    @property
    def every(self) -> tuple[int, ...]:
        """The branching that takes all children, where they are finitely many."""
        return tuple(map(int, self.outcomes[1:]))

    def takes_all(self, counts: Sequence[int]) -> bool:
        return tuple(counts) == self.outcomes[1:]

    def is_complete(self, shape: Shape) -> bool:
        """Nothing below the root's children is random, so equal children have equal subtrees."""
        return all(map(self.takes_all, shape))

    def nodes(self, n: int, shape: Shape) -> list[int]:
        """At most, in each stage."""
        nodes = list(accumulate([1, n, *shape.branching], mul))
        return (
            list(map(min, nodes, self.whole)) if self.whole and self.is_complete(shape) else nodes
        )

    def weight(self, nodes: Sequence[int]) -> int:
        """The numbers in so many nodes of each of the last stages."""
        return sum(map(mul, nodes, self.numbers[-len(nodes) :]))

    def _largest(self, n: int, shape: Shape) -> list[int]:
        """The nodes of the tree, or of one stage's look-ahead if that is larger."""
        nodes = self.nodes(n, shape)
        ahead = [
            list(accumulate([count, *shape.look_ahead[k:]], mul))
            for k, count in enumerate(() if self.is_complete(shape) else nodes[1:-1])
        ]
        return max([nodes, *ahead], key=self.weight)

    def load(self, n: int, shape: Shape) -> int:
        return self.weight(self._largest(n, shape))

    def most_children(self, shape: Shape) -> int:
        return bisect_right(range(1, MOST_N + 1), MOST_NUMBERS, key=lambda n: self.load(n, shape))

    def balanced(self, leaves: int) -> tuple[int, ...]:
        """Even branching, with at most so many leaves in a subtree. Early stages get the rest."""

        def level(most: int) -> list[int]:
            return list(self.given([most], ""))

        tried = range(1, min(leaves, MOST_NUMBERS) + 1)
        counts = level(bisect_right(tried, leaves, key=lambda most: math.prod(level(most))))
        for k, count in enumerate(counts):
            has_room = math.prod(counts) // count * (count + 1) <= leaves
            counts[k] += has_room and count < self.outcomes[k + 1]
        return tuple(counts)

    def within(self, n: int, numbers: int, leaves: int = MOST_NUMBERS) -> tuple[int, ...]:
        """The widest balanced branching whose tree has at most so many numbers."""

        def load(own: int) -> int:
            return self.load(n, Shape(counts := self.balanced(own), counts))

        return self.balanced(max(1, bisect_right(range(1, leaves + 1), numbers, key=load)))

    def _or_all(self, n: int, counts: tuple[int, ...], leeway: int) -> tuple[int, ...]:
        """All children in their place, if that makes the tree at most so many times as large."""
        if math.inf in self.outcomes[1:]:
            return counts
        load, own = (self.load(n, Shape(k, k)) for k in (self.every, counts))
        return self.every if load <= leeway * own else counts

    def usual(self) -> tuple[int, ...]:
        own = self.within(USUAL_N, USUAL_N * USUAL_NUMBERS, USUAL_LEAVES)
        own = tuple(min(count, USUAL_CHILDREN) for count in max(own, self.balanced(2)))
        return self._or_all(USUAL_N, own, 1)

    @cached_property
    def _fewest_leaves(self) -> int:
        """Two children at as many stages as come cheap, since a single one is foreseen."""
        most = min(2 ** (len(self.numbers) - 2), MOST_NUMBERS)
        return math.prod(self.within(1, self.cheap, most))

    def following(self, n: int) -> tuple[int, ...]:
        """Each stage adds a bias that falls with its own branching, so all grow together."""
        leaves = max(n, (n // 2) ** min(len(self.numbers) - 2, STEEPEST), self._fewest_leaves)
        return self._or_all(n, self.balanced(leaves), LEEWAY)

    def that_fits(self, n: int) -> str:
        """As flags. It keeps n if that leaves room for the usual branching."""
        usual = self.usual()
        n = max(4, min(n, self.most_children(Shape(usual, usual))) // 4 * 4)
        return f"-n {n} --branching {spelt(self.within(n, MOST_NUMBERS))}"

    def refusal(self, n: int, shape: Shape) -> str:
        tree, nodes = " x ".join(map(str, (n, *shape.branching))), self._largest(n, shape)
        what, without = f"a tree of {tree} has", ""
        if len(nodes) < len(self.numbers):
            what = f"the look-ahead of {spelt(shape.look_ahead)} on a tree of {tree} has"
        if shape.look_ahead != shape.branching:
            without = ", without --look-ahead"
        return (
            f"{what} {self.past_the_limit(nodes)}. A shape that fits is {self.that_fits(n)}"
            f"{without}."
        )

    def past_the_limit(self, nodes: Sequence[int]) -> str:
        most = MOST_NUMBERS * sum(nodes) // self.weight(nodes)
        return f"{roughly(sum(nodes))} nodes, past this problem's limit of about {most:,}"
