"""Read --groups: named groups of assets, such as sectors, for use in constraints."""

from collections import Counter, defaultdict
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, listed
from jackgap.inputs.names import NameIndex, tidy
from jackgap.inputs.tables.blocks import non_missing
from jackgap.inputs.tables.delimited import text_grid
from jackgap.inputs.tables.formats import read_grids
from jackgap.inputs.text import decode, parse_json, read_bytes, read_text
from jackgap.models.portfolio.weights import CASH


def read_groups(given: str, assets: NameIndex, warnings: list[str]) -> dict[str, set[int]]:
    """Read each group's asset positions from a file or JSON text. Groups may overlap."""
    is_text = given.lstrip().startswith(("{", "["))
    path = Path("--groups" if is_text else given).expanduser()
    if not (is_text or path.is_file()):
        raise InputError(f"--groups: there is no file {given}.")
    if is_text or path.suffix.lower() == ".json":
        rows = _json_rows(parse_json(given if is_text else read_text(path), path), path)
    else:
        rows = _table_rows(path, assets)
    pairs = _asset_group_pairs(
        [[tidy(cell) if non_missing([cell]) else "" for cell in row] for row in rows], assets
    )
    spellings = {group.casefold(): group for _, group in reversed(pairs)}
    groups: dict[str, set[int]] = defaultdict(set)
    for name, group in pairs:
        groups[spellings[group.casefold()]].update(assets.among([name]))
    if not any(groups.values()):
        raise InputError(f"{path} puts no asset in a group. Give rows of an asset and its group.")
    grouped = set().union(*groups.values())
    unknown = list(dict.fromkeys(name for name, _ in pairs if assets.find(name) is None))
    for name in unknown[:1000]:
        if near := get_close_matches(name, assets.names, 1, 0.85):
            warnings.append(f"{path} names {name!r}, which is no asset. Did you mean {near[0]!r}?")
    if loose := [name for k, name in enumerate(assets.names) if k not in grouped and name != CASH]:
        also = f" It names {listed(unknown, 8)}, which the portfolio lacks." * bool(unknown)
        warnings.append(f"{path} puts {listed(loose, 8)} in no group.{also}")
    return dict(groups)


def _json_rows(data: Any, path: Path) -> list[list[Any]]:
    """Turn a JSON object or list into rows of text."""
    if isinstance(data, dict):
        data = [
            [key, *(value if isinstance(value, list) else [value])] for key, value in data.items()
        ]
    if not isinstance(data, list) or not all(isinstance(row, list) for row in data):
        raise InputError(f"{path}: give each asset with its group, or each group with its assets.")
    return [["" if cell is None else str(cell) for cell in row] for row in data]


def _table_rows(path: Path, assets: NameIndex) -> list[list[Any]]:
    """Return the rows of the sheet, or under the separator, that shows the most asset names."""
    grids = list(read_grids(path, content=(content := read_bytes(path))))
    if grids and grids[0].lines is not None:
        # A few words say little about their separator, but the names settle it.
        text, _ = decode(content, path)
        grids = [text_grid(text, str(path), mark) for mark in ",;\t|:= "] + grids
    tables = [[row for row in grid.rows if non_missing(row)] for grid in grids]

    def count(rows: list[list[Any]]) -> int:
        return sum(assets.find(cell) is not None for row in rows if len(row) > 1 for cell in row)

    return max(tables, key=count, default=[])


def _asset_group_pairs(rows: list[list[str]], assets: NameIndex) -> list[tuple[str, str]]:
    """List (asset, group) pairs, whether a row holds an asset or a group, or a column a group."""
    cells = [
        (i, j)
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if cell and assets.find(cell) is not None
    ]
    if not cells:
        return []
    columns = Counter(j for _, j in cells)
    column, first = columns.most_common(1)[0][0], cells[0][0]
    later = [cell for row in rows for cell in row[1:] if cell]
    if not first and 2 * (len(cells) - columns[0]) > len(later):
        return [(name, row[0]) for row in rows for name in row[1:] if name]
    # A group may share its name with an asset, as Gold does.
    is_one_column = columns[column] in (len({rows[i][j] for i, j in cells}), len(rows))
    if is_one_column and (column == 0 or all(len(row) == len(rows[first]) for row in rows[first:])):
        body = [row for row in rows[first:] if len(row) > column]
        return [
            (row[column], cell)
            for row in body
            for j, cell in enumerate(row)
            if cell and j != column
        ]
    if first and 0 in columns:
        pairs = (zip(row, rows[first - 1], strict=False) for row in rows[first:])
        return [(name, group) for row_pairs in pairs for name, group in row_pairs if name and group]
    return [(name, row[0]) for row in rows[first:] for name in row[1:] if name]
