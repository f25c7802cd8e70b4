"""What a job is to this package: a function of numbered pieces, and a receiver of their results.

The pickler that sends such a function to the workers is here too.
"""

import io
import marshal
import types
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeAlias

import cloudpickle

#: Does the pieces in a range. It is pickled, may run twice, and must then give the same result.
Work: TypeAlias = Callable[[range], Any]


class Receiver(Protocol):
    """Whoever takes a job's results as they arrive."""

    def receive(self, numbers: range, result: Any) -> None:
        """Take a result. Each piece arrives exactly once, in no particular order."""

    def tick(self) -> None:
        """Called about once a second or oftener, whether or not results arrive."""


class Backlog:
    """The queue of pieces that no task has taken yet."""

    def __init__(self, ranges: Iterable[range]) -> None:
        self._ranges = deque(numbers for numbers in ranges if numbers)
        self._count = sum(map(len, self._ranges))

    def __len__(self) -> int:
        return self._count

    def take(self, most: int) -> range:
        first = self._ranges.popleft()
        if len(first) > most:
            self._ranges.appendleft(first[most:])
        self._count -= len(first[:most])
        return first[:most]

    def put_back(self, numbers: range) -> None:
        if numbers:
            self._ranges.appendleft(numbers)
            self._count += len(numbers)


class Pickler(cloudpickle.Pickler):
    """cloudpickle, amended to keep file names and to leave the receiver's classes alone."""

    def reducer_override(self, item: Any) -> Any:
        # cloudpickle drops the name of a function's file, which an error message needs.
        if isinstance(item, types.CodeType):
            return marshal.loads, (marshal.dumps(item),)
        recipe = super().reducer_override(item)
        is_class = isinstance(recipe, tuple) and recipe[0].__name__.startswith("_make_skeleton_")
        return self.class_by_value(item, recipe) if is_class else recipe

    def class_by_value(self, kind: type, recipe: Any) -> Any:
        """Make a class of its own wherever it is loaded.

        cloudpickle gives the class an id, and on loading overwrites the methods of any class with
        that id: the user's own, or one that another job on the worker is using.
        """
        make, (*arguments, _id, extra), *rest = recipe
        return make, (*arguments, None, extra), *rest


def pack(work: object, pickler: Callable[[io.BytesIO], Pickler] = Pickler) -> bytes:
    """Pickle, with whatever a worker could not import sent by value."""
    packed = io.BytesIO()
    pickler(packed).dump(work)
    return packed.getvalue()
