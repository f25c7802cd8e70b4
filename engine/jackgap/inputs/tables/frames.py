"""Convert a pandas, polars or Arrow table, an array, or a Parquet or Feather file to a `Grid`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jackgap.errors import InputError
from jackgap.inputs.tables.cells import EMPTY, FLOAT, FORMS, Cell, Cells, cell_of, check_size
from jackgap.inputs.tables.grid import Grid, LazyRows


def columnar_grid(content: bytes, path: Path) -> Grid:
    """Read the content of a Parquet or Feather file."""
    from pyarrow import feather, parquet

    reader = parquet if content.startswith(b"PAR1") else feather
    try:
        table = reader.read_table(pa.BufferReader(content))
        check_size(table.num_rows * table.num_columns, path)
        return frame_grid(table.to_pandas(), str(path))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged ({error}). Write it again.") from None


def _as_pandas(data: Any) -> Any:
    """Convert any supported in-memory table to a pandas DataFrame."""
    if isinstance(data, pd.DataFrame | pd.Series | Mapping | np.ma.MaskedArray):
        return pd.DataFrame(data)
    data = data.collect() if hasattr(data, "collect_schema") and hasattr(data, "collect") else data
    if not hasattr(data, "__arrow_c_stream__"):
        return pd.DataFrame(np.asarray(data))
    if isinstance(data, pa.Table) or pa.types.is_struct((data := pa.chunked_array(data)).type):
        return pa.table(data).to_pandas()
    return pd.DataFrame(data.to_numpy())


def frame_grid(data: Any, source: str = "the table") -> Grid:
    """Convert an in-memory table to a grid, with its labels as the first rows and columns."""
    try:
        frame = _as_pandas(data)
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(
            f"cannot make a table of this {type(data).__name__}. Give a file, a DataFrame, or an "
            "array with a row for each period."
        ) from None
    if list(frame.columns) == list(range(frame.shape[1])):
        frame = frame.set_axis([f"asset_{k + 1}" for k in range(frame.shape[1])], axis=1)
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    # An unnamed index of small whole numbers is pandas' own counter, and so is any slice of that.
    levels = [v for v in levels if v.name or v.dtype.kind != "i" or (len(v) and v.min() > 1500)]
    levels = [v for v in levels if v.name or not isinstance(v, pd.RangeIndex)]
    top, left = frame.columns.nlevels, len(levels)
    cells = Cells.blank(top + len(frame), left + frame.shape[1], source)
    for k in range(top):
        labels = [level.name or "" if k == top - 1 else "" for level in levels]
        headings = map(cell_of, [*labels, *map(str, frame.columns.get_level_values(k))])
        cells.codes[k], cells.numbers[k] = cells.encode(headings, {})
    is_real = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], dtype=bool)
    reals, at = frame.iloc[:, is_real].to_numpy(float, na_value=np.nan), left + is_real.nonzero()[0]
    cells.numbers[top:, at] = reals
    cells.codes[top:] = np.where(np.isnan(cells.numbers[top:]), np.int32(EMPTY), np.int32(FLOAT))
    is_finite = is_real.copy()
    is_finite[is_real] = ~np.isinf(reals).any(axis=0)
    others = {left + k: frame.iloc[:, k] for k in np.flatnonzero(~is_finite).tolist()}
    for column, values in [*enumerate(levels), *others.items()]:
        which, distinct = _factorise(values)
        codes, numbers = map(np.array, cells.encode([*map(cell_of, distinct), ""], {}))
        cells.codes[top:, column], cells.numbers[top:, column] = codes[which], numbers[which]

    def row(index: int) -> list[Cell]:
        pairs = zip(cells.codes[index].tolist(), cells.numbers[index].tolist(), strict=True)
        return [number if 0 < code < len(FORMS) else cells.words[code] for code, number in pairs]

    return Grid(source, LazyRows(len(cells.codes), row), heading_rows=top, given_cells=cells)


def _factorise(values: Any) -> tuple[np.ndarray, Any]:
    """Return each value's index among the distinct ones (-1 if missing), and those values."""
    try:
        return pd.factorize(values)
    except TypeError:  # Lists and dictionaries have no hash.
        return pd.factorize(values.astype(str))
