"""A cache of built scenarios, for a sampler that draws the same ones again and again."""

import uuid
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from jackgap.models.identity import Unhashed
from jackgap.models.scenarios.matrices import Matrices

#: The most columns, rows and entries that one cache holds.
MOST_SIZE = 3_000_000
#: A process keeps the caches of this many models.
KEPT_CACHES = 4


class BuildCache(Unhashed):
    """The matrices of one model's scenarios. All the copies of that model in a process share it."""

    def __init__(self, token: str) -> None:
        self._token, self._size = token, 0
        self._built: dict[bytes, Matrices] = {}

    @staticmethod
    def new() -> "BuildCache":
        return _shared(uuid.uuid4().hex)

    def __reduce__(self) -> Any:
        return _shared, (self._token,)

    def get(self, row: Any, build: Callable[[Any], Matrices]) -> Matrices:
        """Return a scenario's matrices, and build them only if they are not here."""
        if (built := self._built.get(key := np.asarray(row).tobytes())) is None:
            built = build(row)
            self._size += built.size
            if self._size <= MOST_SIZE or not self._built:
                self._built[key] = built
        return built

    def clear(self) -> None:
        self._built, self._size = {}, 0


@lru_cache(KEPT_CACHES)
def _shared(token: str) -> BuildCache:
    return BuildCache(token)
