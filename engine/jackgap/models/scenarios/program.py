"""Turn a table of scenarios into a two-stage `Program`, in which what varies is random."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models.enumeration import Enumeration
from jackgap.models.linear.program import Program, ProgramBuilder
from jackgap.models.linear.randomness import Discrete
from jackgap.models.scenarios.table import (
    COST,
    ENTRY,
    LOWER,
    OFFSET,
    ROW_LOWER,
    ROW_UPPER,
    UPPER,
    ScenarioTable,
    decode_keys,
    encode_key,
)

#: The field of a `Program` that takes each kind of number, apart from right-hand sides.
SLOTS = {OFFSET: "offset", COST: "cost", LOWER: "lower", UPPER: "upper", ENTRY: "entry"}


@dataclass(frozen=True)
class TabledProgram:
    """The two-stage program of a table, with what is needed to compare it with another's."""

    program: Program
    #: The program's random numbers, in each of the table's scenarios.
    scenarios: Floats
    #: What the first stage says, by the name of each bound and constraint.
    first_stage: dict[tuple[float, ...], str]
    #: The rows that hold recourse.
    later_rows: frozenset[str]
    #: Which of the table's varying numbers each of the program's random ones is.
    places: list[int]
    #: The places of the two sides of each random equation, of which the program has only the lower.
    equations: list[tuple[int, int]]

    def scenarios_of(self, values: Floats) -> Floats | None:
        """Return the random numbers for other rows of the table, if its equations still hold."""
        lower, upper = np.array(self.equations, dtype=np.int64).reshape(-1, 2).T
        is_alike = np.array_equal(values[:, lower], values[:, upper])
        return values[:, self.places] if is_alike else None


def first_stage_differs(what: str) -> InputError:
    """Return the error for a part of the first stage that is not the same in all scenarios."""
    return InputError(
        f"the first stage differs between scenarios, in {what}. A decision is taken before the "
        "scenario is known, so its bounds, and the constraints on decisions alone, must be the "
        "same in all. If it is meant to be recourse, take it out of the decisions. If it must "
        "hold whatever happens, use its worst case as a fixed number."
    )


def program_of_list(
    table: ScenarioTable, probabilities: Floats, names: Sequence[str], origin: str
) -> Program:
    """Build the program of a whole list of named scenarios."""
    # A limit on the decisions alone that differs between scenarios must hold in each.
    kinds, rows, _ = decode_keys(table.varying)
    later_rows = {table.rows[k] for k in rows[kinds >= ROW_LOWER].tolist()}
    tabled = build_program(table, probabilities, origin, later_rows)
    return replace(tabled.program, listed=Enumeration.named(tabled.scenarios, probabilities, names))


def build_program(
    table: ScenarioTable, probabilities: Floats, origin: str, later_rows: Collection[str] = ()
) -> TabledProgram:
    """Build the two-stage program of a table.

    ``later_rows`` are known to hold recourse, even if its coefficients are 0 in this table.
    """
    (kinds, rows, columns), decisions = decode_keys(table.keys), table.decisions
    is_entry, varying = kinds == ENTRY, {key: k for k, key in enumerate(table.varying.tolist())}
    is_later = np.array([name in later_rows for name in table.rows], dtype=bool)
    is_later[rows[is_entry & (columns >= decisions)]] = True
    random = np.transpose(decode_keys(table.varying)).tolist()
    for key, (kind, row, column) in zip(varying, random, strict=True):
        is_decision_bound = kind in (LOWER, UPPER) and column < decisions
        if is_decision_bound or (kind >= ROW_LOWER and not is_later[row]):
            raise first_stage_differs(table.name_of(key))
    builder = ProgramBuilder(offset=table.first(encode_key(OFFSET))[0])
    slots: list[tuple[tuple[str, str, str], int]] = []
    equations: list[tuple[int, int]] = []
    bound_keys = [encode_key(kind, np.arange(len(table.rows))) for kind in (ROW_LOWER, ROW_UPPER)]
    row_lower, row_upper = (table.first(keys).tolist() for keys in bound_keys)
    bound_places = [list(map(varying.get, keys.tolist())) for keys in bound_keys]

    def add_row(k: int, name: str) -> list[str]:
        """Add a constraint to the program, and return the names of its rows.

        A program's row has one right-hand side, so two bounds that differ take a row each.
        """
        bounds, places = (row_lower[k], row_upper[k]), (bound_places[0][k], bound_places[1][k])
        is_equation, is_finite = bounds[0] == bounds[1], list(map(math.isfinite, bounds))
        if places != (None, None):
            lower, upper = (
                np.array([bound]) if place is None else table.values[:, place]
                for bound, place in zip(bounds, places, strict=True)
            )
            is_equation = (lower == upper).all()
            is_finite = [bool(np.isfinite(side).any()) for side in (lower, upper)]
        sides = [(0, 0.0, 0.0)] if is_equation else [(0, 0.0, np.inf), (1, -np.inf, 0.0)]
        sides = [side for side in sides if is_finite[side[0]]]
        names = [name, f"{name} (at most)"][: len(sides)]
        if is_equation and places[0] is not None and places[1] is not None:
            equations.append((places[0], places[1]))
        for row, (side, below, above) in zip(names, sides, strict=True):
            builder.add_row(row, bounds[side], below, above, later=bool(is_later[k]))
            if (place := places[side]) is not None:
                slots.append((("rhs", row, ""), place))
        return names

    copies = [add_row(k, name) for k, name in enumerate(table.rows)]
    entries: dict[int, dict[str, float]] = defaultdict(dict)
    terms: dict[int, list[float]] = defaultdict(list)
    places = rows[is_entry].tolist(), columns[is_entry].tolist()
    for row, column, value in zip(*places, table.first(table.keys[is_entry]).tolist(), strict=True):
        entries[column] |= dict.fromkeys(copies[row], value)
        terms[row] += column, value
    every = np.arange(len(table.columns))
    cost, lower, upper = (table.first(encode_key(kind, 0, every)) for kind in (COST, LOWER, UPPER))
    for k, name in enumerate(table.columns):
        bounds = lower[k], upper[k]
        builder.add_column(
            name, cost[k], entries[k], bounds, later=k >= decisions, integer=table.integer[k]
        )
    for k, (kind, row, column) in enumerate(random):
        if kind in SLOTS:
            name = table.columns[column] if kind != OFFSET else ""
            row_names = copies[row] if kind == ENTRY else [""]
            slots += [((SLOTS[kind], row_name, name), k) for row_name in row_names]
    scenarios = table.values[:, drawn := [k for _, k in slots]]
    if slots:
        builder.make_random([slot for slot, _ in slots], Discrete.of(scenarios, probabilities))
    first = {
        (k, lower[k], upper[k], table.integer[k]): f"the bounds of {table.columns[k]!r}"
        for k in range(decisions)
    }
    first_rows = {
        (-1, row_lower[k], row_upper[k], *terms[k]): f"the constraint {table.rows[k]!r}"
        for k in np.flatnonzero(~is_later).tolist()
        if copies[k]
    }
    later = frozenset(compress(table.rows, is_later))
    program = builder.build(maximise=table.maximise, origin=origin)
    return TabledProgram(program, scenarios, first | first_rows, later, drawn, equations)
