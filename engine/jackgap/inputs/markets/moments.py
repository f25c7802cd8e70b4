"""Read the means, standard deviations and correlations of returns from JSON or a table."""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from jackgap.errors import InputError
from jackgap.inputs.markets.market import Market, check_asset_count, market_of_moments
from jackgap.inputs.names import NameIndex, tidy
from jackgap.inputs.tables.blocks import filled_rows, non_missing
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import read_numbers
from jackgap.inputs.text import parse_json, read_text


def read_json_moments(path: Path) -> Market:
    """Read a market from a JSON object of assets, means, deviations and correlations."""
    given = parse_json(read_text(path), path)
    if not isinstance(given, Mapping):
        raise InputError(
            f"{path}: a JSON model is an object with assets, mean, sd and correlation."
        )
    return market_of_moments(given, str(path))


def read_moments(grid: Grid, decimal: str | None) -> Market | None:
    """Read a table of moments, or return None if the grid is not one.

    Each asset has a row: its name, mean, sd, and its correlations under the assets' names.
    """
    tops = list(islice(filled_rows(grid), 10))
    if tops and (market := _read_or_library(grid, tops, decimal)):
        return market
    for top in tops:
        if "mean" not in str(grid.rows[top]).lower():
            continue
        keys = [re.sub(r"\W+", "_", tidy(cell).lower()) for cell in grid.rows[top]]
        for prefix in ("", "annual_"):
            if {f"{prefix}mean", f"{prefix}sd"} <= set(keys):
                body = list(filled_rows(grid, top + 1))
                assets = [tidy(grid.cell(row, 0)) for row in body]
                headings = NameIndex(list(map(tidy, grid.rows[top])), "column of correlations")
                columns = [keys.index(f"{prefix}mean"), keys.index(f"{prefix}sd")]
                columns += [headings.index(name, grid.place(top)) for name in assets]
                table = read_numbers(grid, np.ix_(body, columns), decimal, small=True).values
                given = {"assets": assets, "correlation": table[:, 2:]}
                given |= {f"{prefix}mean": table[:, 0], f"{prefix}sd": table[:, 1]}
                return market_of_moments(given, grid.source)
    return None


def _read_or_library(grid: Grid, tops: list[int], decimal: str | None) -> Market | None:
    """Read a portfolio problem in the format of Beasley's OR-Library, or return None.

    The number of assets; a mean and a deviation for each; then lines of i, j, correlation.
    """
    first = non_missing(grid.rows[tops[0]])
    if len(tops) < 3 or len(first) > 1 or not tidy(first[0]).isdecimal():
        return None
    body = list(filled_rows(grid, tops[1]))
    count, widths = int(tidy(first[0])), [len(non_missing(grid.rows[row])) for row in body]
    if not (0 < count < len(body) and widths[0] == 2 and widths[-1] == 3):
        return None
    for k in (k for k, width in enumerate(widths) if width != (2 if k < count else 3)):
        raise InputError(
            f"{grid.place(body[k])}: an OR-Library file of {count} assets has a mean and a "
            "deviation for each, then lines of two assets' numbers and their correlation."
        )
    left = next(k for k, cell in enumerate(grid.rows[body[0]]) if cell != "")
    moments, triples = (
        read_numbers(grid, np.ix_(rows, range(left, left + width)), decimal, small=True).values
        for rows, width in ((body[:count], 2), (body[count:], 3))
    )
    for k in np.flatnonzero(~np.isin(triples[:, :2], range(1, count + 1)).all(axis=1))[:1]:
        raise InputError(f"{grid.place(body[count + k])}: the assets count from 1 to {count}.")
    check_asset_count(count, grid.source)
    correlation, (i, j) = np.where(np.eye(count), 1, np.nan), triples[:, :2].T.astype(int) - 1
    correlation[j, i] = triples[:, 2]
    correlation[i, j] = triples[:, 2]
    for i, j in np.argwhere(np.isnan(correlation))[:1] + 1:
        raise InputError(f"{grid.source} lacks the correlation of assets {i} and {j}. Add it.")
    assets = [f"asset_{k + 1}" for k in range(count)]
    mean, sd = moments.T
    given = {"assets": assets, "mean": mean, "sd": sd, "correlation": correlation}
    return market_of_moments(given, grid.source)
