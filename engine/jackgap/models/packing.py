"""Pack a sample with named parts (a tuple, a dictionary or a DataFrame) into one array, and back.

Inside the engine a sample is always one array with a row for each scenario. A user's functions get
back the form that their sampler returned.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models.base import as_sample

#: A tuple of rows grows from the one size to the other, and a tuple of columns does not.
SIZES = (7, 11)


def _parts(drawn: Any) -> dict[Any, Any] | None:
    """Return a sample's parts by name, or None if it has none."""
    if isinstance(drawn, Mapping):
        return dict(drawn)
    if isinstance(drawn, tuple | list):
        return dict(enumerate(drawn))
    if hasattr(drawn, "columns") and len(set(drawn.columns)) == len(drawn.columns):
        return {name: drawn[name].to_numpy() for name in drawn.columns}
    return None


@dataclass(frozen=True)
class Packing:
    """The layout of a sample's named parts in the columns of one array."""

    kind: type
    keys: Sequence[Any]
    #: Of each part, in one scenario.
    shapes: Sequence[tuple[int, ...]]
    dtypes: Sequence[np.dtype]
    #: The headings of each part that is itself a pandas DataFrame.
    headings: Mapping[Any, list[Any]]

    @classmethod
    def of(cls, draw: Callable[[int], Any]) -> "Packing | None":
        """Learn the layout from a sampler. None if ``draw(n)`` gives plain rows."""
        drawn, more = map(draw, SIZES)
        parts = _parts(drawn)
        if not parts or len(parts) != len(_parts(more) or ()):
            return None
        arrays = [np.asarray(part) for part in parts.values()]
        shapes, dtypes = [part.shape[1:] for part in arrays], [part.dtype for part in arrays]
        for key, part in zip(parts, arrays, strict=True):
            if part.dtype.kind in "SUM" or any(isinstance(item, str) for item in part.flat[:50]):
                raise InputError(
                    f"the part {key!r} of a sample holds text or dates. Scenarios are numbers, so "
                    "give each of those a number."
                )
        frames = {
            k: list(part.columns)
            for k, part in parts.items()
            if hasattr(part, "iloc") and part.ndim == 2
        }
        kind = dict if isinstance(drawn, Mapping) else type(drawn)
        return cls(kind, list(parts), shapes, dtypes, frames)

    @property
    def is_frame(self) -> bool:
        return not issubclass(self.kind, dict | tuple | list)

    def packed(self, drawn: Any, n: int | None = None) -> Floats:
        """Put a sample's parts side by side in one array. An array counts as packed already."""
        if (parts := _parts(drawn)) is None:
            return as_sample(drawn, len(drawn) if n is None else n).astype(float)
        if set(parts) != set(self.keys):
            raise InputError(
                f"a sample has the parts {list(parts)}, and another {list(self.keys)}."
            )
        columns = []
        for key, shape in zip(self.keys, self.shapes, strict=True):
            n = len(parts[key]) if n is None else n
            try:
                part = as_sample(parts[key], n)
            except InputError as error:
                raise InputError(f"the part {key!r} of a sample is at fault: {error}") from None
            if part.shape[1:] != shape:
                raise InputError(f"the part {key!r} of a scenario changes its shape, from {shape}.")
            columns.append(part.reshape(n, -1))
        return np.hstack(columns, dtype=float)

    def _pieces(self, sample: Any) -> list[Any]:
        pieces, first = [], 0
        for key, shape, dtype in zip(self.keys, self.shapes, self.dtypes, strict=True):
            piece = sample[:, first : (first := first + math.prod(shape))]
            piece = piece.reshape((sample.shape[0], *shape), order="C")
            # The mean of whole numbers stays a fraction, and cvxpy's parameter has no type.
            is_whole = (
                isinstance(piece, np.ndarray) and dtype.kind in "iub" and not (piece % 1).any()
            )
            piece = piece.astype(dtype) if is_whole else piece
            if key in self.headings:
                import pandas as pd

                piece = pd.DataFrame(piece, columns=self.headings[key])
            pieces.append(piece)
        return pieces

    def _joined(self, pieces: list[Any]) -> Any:
        if issubclass(self.kind, tuple | list):
            return getattr(self.kind, "_make", self.kind)(pieces)
        return dict(zip(self.keys, pieces, strict=True))

    def unpacked(self, sample: Any) -> Any:
        """Turn an array, or a cvxpy parameter, back into the sampler's own form."""
        if (self.is_frame or self.headings) and not isinstance(sample, np.ndarray):
            raise TypeError("a DataFrame holds only numbers")
        parts = self._joined(self._pieces(sample))
        return self.kind(parts) if self.is_frame else parts

    def one(self, row: Floats) -> Any:
        """Unpack a single scenario. That of a pandas DataFrame is a Series."""
        pieces = self._pieces(row[None])
        parts = self._joined([getattr(piece, "iloc", piece)[0] for piece in pieces])
        if not hasattr(self.kind, "iloc"):
            return parts
        import pandas as pd

        return pd.Series(parts, dtype=object if len(set(self.dtypes)) > 1 else None)
