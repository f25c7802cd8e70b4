"""Means, deviations and correlations in a file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jackgap.errors import InputError
from jackgap.inputs.markets.market import Market, market_of_moments
from jackgap.inputs.names import Names, tidy
from jackgap.inputs.tables.blocks import filled
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import read_numbers
from jackgap.inputs.text import parse_json, read_text


def read_json_moments(path: Path) -> Market:
    given = parse_json(read_text(path).text, path)
    if not isinstance(given, Mapping):
        raise InputError(
            f"{path}: a JSON model is an object with assets, mean, sd and correlation."
        )
    return market_of_moments(given, str(path))


def moments_in(grid: Grid, decimal: str | None) -> Market | None:
    """A row for each asset: its name, mean, sd, and its correlations under the assets' names."""
    rows = [index for index, row in enumerate(grid.rows) if filled(row)]
    for top in rows[:10]:
        keys = [re.sub(r"\W+", "_", tidy(cell).lower()) for cell in grid.rows[top]]
        for prefix in ("", "annual_"):
            if {f"{prefix}mean", f"{prefix}sd"} <= set(keys):
                body = [row for row in rows if row > top]
                assets = [tidy(grid.cell(row, 0)) for row in body]
                headings = Names([tidy(cell) for cell in grid.rows[top]], "column of correlations")
                columns = [keys.index(f"{prefix}mean"), keys.index(f"{prefix}sd")]
                columns += [headings.index(name, grid.place(top)) for name in assets]
                cells = [(row, column) for row in body for column in columns]
                table = read_numbers(grid, cells, decimal, small=True).values.reshape(
                    -1, len(columns)
                )
                given: dict[str, Any] = {"assets": assets, "correlation": table[:, 2:]}
                given |= {f"{prefix}mean": table[:, 0], f"{prefix}sd": table[:, 1]}
                return market_of_moments(given, grid.source)
    return None
