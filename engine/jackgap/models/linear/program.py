"""`Program`: the data of a stochastic linear or integer program, and a builder for it.

It holds one scenario's program (the core, in SMPS's terms), and says which numbers are random. A
multistage program has all its later stages in the second; see `multistage.stages`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.enumeration import Enumeration
from jackgap.models.identity import Labelled, labelled
from jackgap.models.linear.blocks import RandomArray, StageBlock, row_bounds
from jackgap.models.linear.randomness import Source
from jackgap.models.risk import MeanCvarMeasure
from jackgap.precision import INTEGER_TOLERANCES

#: The fields of a `Program` that a scenario can change.
RANDOM_FIELDS = ("cost", "offset", "lower", "upper", "rhs", "entry")
#: From this many rows on, a scenario counts as large.
LARGE_SCENARIO_ROWS = 4000


@dataclass(frozen=True)
class Units:
    """The scale factors of a program: what one of its units is worth in those that were written."""

    columns: Floats
    rows: Floats
    scenario: Floats
    objective: float = 1.0


class RiskAversion(NamedTuple):
    """A risk measure, and the program to whose objective it is applied."""

    neutral: "Program"
    measure: MeanCvarMeasure


@dataclass(frozen=True)
class Program:
    """A stochastic program in matrix form.

    It optimises ``cost . z - offset`` with ``lower <= z <= upper`` and ``rhs + below <= matrix z <=
    rhs + above``. The matrix is a list of entries, row by row. The first stage's columns, rows and
    entries come first, and ``first_columns`` and so on count them. A scenario is the ``sources``'
    values, side by side.
    """

    maximise: bool
    column_names: list[str]
    row_names: list[str]
    first_columns: int
    first_rows: int
    first_entries: int
    cost: RandomArray
    offset: RandomArray
    lower: RandomArray
    upper: RandomArray
    integer: np.ndarray
    rhs: RandomArray
    below: Floats
    above: Floats
    entry: RandomArray
    entry_rows: Indices
    entry_columns: Indices
    sources: list[Source]
    #: What each of a scenario's numbers is, for messages.
    random_names: list[str]
    units: Units
    origin: str = ""
    warnings: list[str] = field(default_factory=list)
    #: The scenarios in the user's order and units, if they were given as a list.
    listed: Enumeration | None = None
    #: Set if this is a mean-CVaR problem, written as an expectation by `linear.cvar`.
    risk_aversion: RiskAversion | None = None

    def identity(self) -> Labelled:
        """Return what a store's fingerprint hashes. Its labels and names must never change."""
        return labelled(
            "Program",
            self,
            "maximise column_names row_names first_columns first_rows first_entries cost offset "
            "lower upper integer rhs below above entry entry_rows entry_columns sources "
            "random_names origin warnings",
            **{
                k: labelled("Part", getattr(self, k), "base positions columns")
                for k in RANDOM_FIELDS
            },
            sources=[source.identity() for source in self.sources],
            random_names=[],
            origin="",
            warnings=[],
        )

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximise else 1.0

    @property
    def recourse_shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns in the second stage."""
        return len(self.row_names) - self.first_rows, len(self.column_names) - self.first_columns

    @property
    def scenario_size(self) -> int:
        """The columns, rows and entries that each scenario adds to an extensive form."""
        return max(1, len(self.entry.base) - self.first_entries + sum(self.recourse_shape))

    def in_written_units(self, value: float) -> float:
        """Return an objective value that is times `sign` in the sense and units as written."""
        return self.sign * self.units.objective * value

    @property
    def risk_neutral(self) -> "Program":
        """The program without any CVaR, and so without its threshold."""
        return self.risk_aversion.neutral if self.risk_aversion else self

    @property
    def has_large_scenarios(self) -> bool:
        """Whether even a few scenarios are better solved apart, each in a model of its own."""
        return self.recourse_shape[0] >= LARGE_SCENARIO_ROWS

    @property
    def has_integer_recourse(self) -> bool:
        return bool(self.integer[self.first_columns :].any())

    @property
    def has_binary_first_stage(self) -> bool:
        """Whether each decision is an integer of at most two values, but for a CVaR's threshold."""
        p = self.risk_neutral
        lower, upper = p.first_bounds
        return bool((upper - lower <= p.integer[: p.first_columns]).all())

    @property
    def has_exact_cuts(self) -> bool:
        """Whether some L-shaped method can prove the optimum."""
        return not self.has_integer_recourse or self.has_binary_first_stage

    @property
    def relaxed(self) -> "Program":
        """The linear relaxation."""
        return replace(self, integer=np.zeros_like(self.integer)) if self.integer.any() else self

    @property
    def has_fixed_recourse(self) -> bool:
        """Whether only the right-hand sides and the technology matrix are random."""
        if any(part.is_random for part in (self.cost, self.offset, self.lower, self.upper)):
            return False
        return bool((self.entry_columns[self.entry.positions] < self.first_columns).all())

    @property
    def first_bounds(self) -> tuple[Floats, Floats]:
        """The decisions' lower and upper bounds. Those of an integer are whole."""
        first = slice(self.first_columns)
        lower, upper, is_integer = (
            self.lower.base[first],
            self.upper.base[first],
            self.integer[first],
        )
        return (
            np.where(is_integer, np.ceil(lower - INTEGER_TOLERANCES[0]), lower) + 0.0,
            np.where(is_integer, np.floor(upper + INTEGER_TOLERANCES[0]), upper),
        )

    @property
    def first_row_bounds(self) -> tuple[Floats, Floats]:
        first = slice(self.first_rows)
        return row_bounds(self.rhs.base[first], self.below[first], self.above[first])

    def tilted(self, slope: Floats, scenarios: Floats) -> tuple["Program", Floats]:
        """Return the program and its scenarios, with ``slope`` added to the first stage's costs."""
        costs, scenarios = self.cost.base.copy(), scenarios.copy()
        costs[: self.first_columns] += slope
        is_first = self.cost.positions < self.first_columns
        scenarios[:, self.cost.columns[is_first]] += slope[self.cost.positions[is_first]]
        return replace(self, cost=replace(self.cost, base=costs)), scenarios

    def split(self, count: int, column_stages: Indices, row_stages: Indices) -> list[StageBlock]:
        """Divide the program into ``count`` blocks, given the stage of each column and row."""
        places, blocks = np.empty(len(column_stages), np.int32), []
        for stage in range(count):
            columns, rows = column_stages == stage, row_stages == stage
            entries = rows[self.entry_rows]
            places[columns] = np.arange(np.count_nonzero(columns))
            block = StageBlock(
                column_names=list(compress(self.column_names, columns.tolist())),
                column_units=self.units.columns[columns],
                cost=self.cost.select(columns),
                lower=self.lower.select(columns),
                upper=self.upper.select(columns),
                integer=self.integer[columns],
                rhs=self.rhs.select(rows),
                below=self.below[rows],
                above=self.above[rows],
                entry=self.entry.select(entries),
                entry_rows=rows.cumsum()[self.entry_rows[entries]] - 1,
                entry_stages=column_stages[self.entry_columns[entries]],
                # A row holds no column of a later stage, so these places are all set.
                entry_places=places[self.entry_columns[entries]],
            )
            blocks.append(block)
        return blocks

    @cached_property
    def blocks(self) -> list[StageBlock]:
        """The first stage and the second."""
        rows, columns = self.recourse_shape
        column_stages = np.repeat([0, 1], [self.first_columns, columns])
        return self.split(2, column_stages, np.repeat([0, 1], [self.first_rows, rows]))

    def dense(self, rows: slice, columns: slice) -> Floats:
        """Return a block of the core's matrix as a dense array."""
        top, bottom, _ = rows.indices(len(self.row_names))
        left, right, _ = columns.indices(len(self.column_names))
        i, j, block = self.entry_rows, self.entry_columns, np.zeros((bottom - top, right - left))
        inside = (top <= i) & (i < bottom) & (left <= j) & (j < right)
        block[i[inside] - top, j[inside] - left] = self.entry.base[inside]
        return block


class ProgramBuilder:
    """Collects rows, columns and randomness by name, in any order of stages."""

    def __init__(self, offset: float = 0.0) -> None:
        self._offset = offset
        self._rows: dict[str, tuple[bool, float, float, float]] = {}
        self._columns: dict[str, tuple[bool, float, float, float, bool]] = {}
        self._entries: dict[tuple[str, str], float] = {}
        self._slots: list[tuple[str, str, str]] = []
        self._sources: list[Source] = []

    def add_row(self, name: str, rhs: float, below: float, above: float, *, later: bool) -> None:
        """Add ``rhs + below <= row <= rhs + above``, to the second stage if ``later``."""
        self._rows[name] = (later, rhs, below, above)

    def add_column(
        self,
        name: str,
        cost: float,
        entries: Mapping[str, float],
        bounds: tuple[float, float] = (0.0, math.inf),
        *,
        later: bool,
        integer: bool = False,
    ) -> None:
        """Add a variable with its coefficient in each row, to the second stage if ``later``."""
        self._columns[name] = (later, cost, *bounds, integer)
        self._entries |= {(row, name): value for row, value in entries.items()}

    def make_random(self, slots: Sequence[tuple[str, str, str]], source: Source) -> None:
        """Let a source give the values of some of the program's numbers.

        Each slot is one of `RANDOM_FIELDS`, a row and a column, with "" for none.
        """
        self._slots += slots
        self._sources.append(source)
        for kind, row, column in slots:
            if kind == "entry":
                self._entries.setdefault((row, column), 0.0)

    def build(self, *, maximise: bool, origin: str, warnings: Sequence[str] = ()) -> Program:
        """Return the program, with its first stage in front. ``origin`` describes it to users."""
        rows = sorted(self._rows, key=lambda name: self._rows[name][0])
        columns = sorted(self._columns, key=lambda name: self._columns[name][0])
        row_at, column_at = ({name: k for k, name in enumerate(names)} for names in (rows, columns))
        entries = sorted(self._entries, key=lambda key: (row_at[key[0]], column_at[key[1]]))
        position = {key: k for k, key in enumerate(entries)} | {("", ""): 0}
        position |= {(name, ""): k for name, k in row_at.items()}
        position |= {("", name): k for name, k in column_at.items()}

        def random_array(kind: str, base: Floats) -> RandomArray:
            """Return one of `RANDOM_FIELDS`, with the places of its random numbers."""
            drawn = [k for k, slot in enumerate(self._slots) if slot[0] == kind]
            positions = [position[self._slots[k][1:]] for k in drawn]
            base = base.copy()
            # The core's number only holds the place of a random one, but must not spread NaN.
            if kind not in ("lower", "upper"):
                base[np.isinf(base)] = 0.0
            return RandomArray(base, np.array(positions, np.int64), np.array(drawn, np.int64))

        row_table, slots = np.array([self._rows[n] for n in rows], float), set(self._slots)
        later_row, rhs, below, above = row_table.reshape(-1, 4).T
        is_free = np.isinf(rhs) & np.array([("rhs", row, "") not in slots for row in rows], bool)
        below, above = np.where(is_free, -np.inf, below), np.where(is_free, np.inf, above)
        later, cost, lower, upper, integer = np.array([self._columns[n] for n in columns], float).T
        return Program(
            maximise=maximise,
            column_names=columns,
            row_names=rows,
            first_columns=int((later == 0).sum()),
            first_rows=int((later_row == 0).sum()),
            first_entries=sum(not self._rows[row][0] for row, _ in entries),
            cost=random_array("cost", cost),
            offset=random_array("offset", np.array([self._offset], float)),
            lower=random_array("lower", lower),
            upper=random_array("upper", upper),
            integer=integer == 1,
            rhs=random_array("rhs", rhs),
            below=below,
            above=above,
            entry=random_array("entry", np.array([self._entries[key] for key in entries], float)),
            entry_rows=np.array([row_at[row] for row, _ in entries], np.int64),
            entry_columns=np.array([column_at[column] for _, column in entries], np.int64),
            sources=self._sources,
            random_names=[
                f"{kind} of {'/'.join(filter(None, names))}" for kind, *names in self._slots
            ],
            units=Units(np.ones(len(columns)), np.ones(len(rows)), np.ones(len(self._slots))),
            origin=origin,
            warnings=list(warnings),
        )
