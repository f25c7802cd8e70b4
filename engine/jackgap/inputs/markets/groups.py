"""Groups of assets, such as sectors, which a limit may name."""

from collections import Counter, defaultdict
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, listed
from jackgap.inputs.names import Names, tidy
from jackgap.inputs.tables.blocks import execute_job
from jackgap.inputs.tables.delimited import text_grid
from jackgap.inputs.tables.formats import grids_of
from jackgap.inputs.text import parse_json, read_text
from jackgap.models.portfolio.weights import CASH


def read_groups(given: str, assets: Names, warnings: list[str]) -> dict[str, set[int]]:
    """From a file, or from JSON text. An asset may be in several groups."""
    is_text = given.lstrip().startswith(("{", "["))
    path = Path("--groups" if is_text else given).expanduser()
    if not (is_text or path.is_file()):
        raise InputError(f"--groups: there is no file {given}.")
    if is_text or path.suffix.lower() == ".json":
        rows = _json_rows(parse_json(given if is_text else read_text(path).text, path), path)
    else:
        rows = _table_rows(path, assets)
    pairs = _pairs(
        [[tidy(cell) if execute_job([cell]) else "" for cell in row] for row in rows], assets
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
    if isinstance(data, dict):
        data = [[key, *(own if isinstance(own, list) else [own])] for key, own in data.items()]
    if not isinstance(data, list) or not all(isinstance(row, list) for row in data):
        raise InputError(f"{path}: give each asset with its group, or each group with its assets.")
    return [["" if cell is None else str(cell) for cell in row] for row in data]


def _table_rows(path: Path, assets: Names) -> list[list[Any]]:
    grids = list(grids_of(path))
    if grids and grids[0].lines is not None:
        # A few words say little about their separator, but the names settle it.
        grids = [text_grid(read_text(path).text, str(path), mark) for mark in ",;\t|:= "] + grids
    tables = [[row for row in grid.rows if execute_job(row)] for grid in grids]

    def count(rows: list[list[Any]]) -> int:
        return sum(assets.find(cell) is not None for row in rows if len(row) > 1 for cell in row)

    return max(tables, key=count, default=[])


def _pairs(rows: list[list[str]], assets: Names) -> list[tuple[str, str]]:
    """Each asset with one of its groups, whichever way the rows run."""
    found = [
        (i, j)
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if cell and assets.find(cell) is not None
    ]
    if not found:
        return []
    columns = Counter(j for _, j in found)
    column, first = columns.most_common(1)[0][0], found[0][0]
    later = [cell for row in rows for cell in row[1:] if cell]
    if not first and 2 * (len(found) - columns[0]) > len(later):
        return [(name, row[0]) for row in rows for name in row[1:] if name]
    # A group may share its name with an asset, as Gold does.
    is_one_column = columns[column] == len({rows[i][j] for i, j in found}) or columns[
        column
    ] == len(rows)
    if is_one_column and (column == 0 or all(len(row) == len(rows[first]) for row in rows[first:])):
        own = [row for row in rows[first:] if len(row) > column]
        return [
            (row[column], cell) for row in own for j, cell in enumerate(row) if cell and j != column
        ]
    if first and 0 in columns:
        pairs = (zip(row, rows[first - 1], strict=False) for row in rows[first:])
        return [(name, group) for own in pairs for name, group in own if name and group]
    return [(name, row[0]) for row in rows[first:] for name in row[1:] if name]
