"""A table of scenarios as a two-stage program."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models.scenarios.table import (
    COST,
    ENTRY,
    LEAST,
    LOWER,
    MOST,
    OFFSET,
    UPPER,
    Table,
    key_of,
    parts_of,
)
from jackgap.models.two_stage.program import Program, ProgramBuilder
from jackgap.models.two_stage.randomness import Discrete

SLOTS = {OFFSET: "offset", COST: "cost", LOWER: "lower", UPPER: "upper", ENTRY: "entry"}


@dataclass(frozen=True)
class Stacked:
    program: Program
    #: The program's random numbers, in each of the table's scenarios.
    scenarios: Floats
    #: What the first stage says, by the name of each bound and constraint.
    first_stage: dict[tuple[float, ...], str]
    #: The rows that hold recourse.
    later_rows: frozenset[str]


def differs(what: str) -> InputError:
    return InputError(
        f"the first stage differs between scenarios, in {what}. A decision is taken before the "
        "scenario is known, so its bounds, and the constraints on decisions alone, must be the "
        "same in all. If it is meant to be recourse, take it out of the decisions."
    )


def stacked(
    table: Table,
    decisions: int,
    probabilities: Floats,
    origin: str,
    later_rows: Collection[str] = (),
) -> Stacked:
    """``later_rows`` are known to hold recourse, even if its coefficients are 0 in this table."""
    kinds, rows, columns = parts_of(table.keys)
    is_entry, varying = kinds == ENTRY, {key: k for k, key in enumerate(table.varying.tolist())}
    is_later = np.array([name in later_rows for name in table.rows], dtype=bool)
    is_later[rows[is_entry & (columns >= decisions)]] = True
    for key, (kind, row, column) in zip(
        varying, np.transpose(parts_of(table.varying)), strict=True
    ):
        if (kind in (LOWER, UPPER) and column < decisions) or (kind >= LEAST and not is_later[row]):
            raise differs(table.name_of(key))
    builder = ProgramBuilder(offset=table.first(key_of(OFFSET))[0])
    slots: list[tuple[tuple[str, str, str], int]] = []
    limits = [key_of(kind, np.arange(len(table.rows))) for kind in (LEAST, MOST)]
    least, most = map(table.first, limits)
    copies = []
    for k, name in enumerate(table.rows):
        places = [varying.get(own[k]) for own in limits]
        copies.append(
            _add_row(builder, table, name, (least[k], most[k]), places, slots, later=is_later[k])
        )
    entries: dict[int, dict[str, float]] = defaultdict(dict)
    terms: dict[int, list[float]] = defaultdict(list)
    values = table.first(table.keys[is_entry]).tolist()
    for row, column, value in zip(
        rows[is_entry].tolist(), columns[is_entry].tolist(), values, strict=True
    ):
        entries[column] |= dict.fromkeys(copies[row], value)
        terms[row] += column, value
    own = (
        table.first(key_of(kind, 0, np.arange(len(table.columns)))) for kind in (COST, LOWER, UPPER)
    )
    cost, lower, upper = own
    for k, name in enumerate(table.columns):
        bounds = lower[k], upper[k]
        builder.add_column(
            name, cost[k], entries[k], bounds, later=k >= decisions, integer=table.integer[k]
        )
    for k, (kind, row, column) in enumerate(np.transpose(parts_of(table.varying)).tolist()):
        if kind in SLOTS:
            name = table.columns[column] if kind != OFFSET else ""
            slots += [
                ((SLOTS[kind], own, name), k) for own in (copies[row] if kind == ENTRY else [""])
            ]
    scenarios = table.values[:, [k for _, k in slots]]
    if slots:
        builder.make_random([slot for slot, _ in slots], Discrete.of(scenarios, probabilities))
    first = {
        (k, lower[k], upper[k], table.integer[k]): f"the bounds of {table.columns[k]!r}"
        for k in range(decisions)
    }
    first_rows = {
        (-1, least[k], most[k], *terms[k]): f"the constraint {table.rows[k]!r}"
        for k in np.flatnonzero(~is_later).tolist()
        if copies[k]
    }
    later = frozenset(name for name, own in zip(table.rows, is_later, strict=True) if own)
    return Stacked(
        builder.build(maximise=table.maximise, origin=origin), scenarios, first | first_rows, later
    )


def _add_row(
    builder: ProgramBuilder,
    table: Table,
    name: str,
    limits: tuple[float, float],
    places: list[int | None],
    slots: list[tuple[tuple[str, str, str], int]],
    *,
    later: bool,
) -> list[str]:
    """A program's row has one right-hand side, so two limits that differ take a row each.

    ``places`` say where in the table a limit varies, if it does. Returns the names of the rows.
    """
    least, most = (
        np.array([own]) if k is None else table.values[:, k]
        for own, k in zip(limits, places, strict=True)
    )
    sides = [(0, 0.0, 0.0)] if (least == most).all() else [(0, 0.0, np.inf), (1, -np.inf, 0.0)]
    sides = [side for side in sides if np.isfinite((least, most)[side[0]]).any()]
    names = [name, f"{name} (at most)"][: len(sides)]
    for own, (side, below, above) in zip(names, sides, strict=True):
        builder.add_row(own, limits[side], below, above, later=bool(later))
        if (place := places[side]) is not None:
            slots.append((("rhs", own, ""), place))
    return names
