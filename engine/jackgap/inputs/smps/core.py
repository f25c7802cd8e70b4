"""Read an SMPS core file: one deterministic linear or integer program in MPS format."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jackgap.errors import InputError
from jackgap.inputs.smps.lines import NUMBER, SENSES, MpsLine, read_lines

SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
#: The types of bound that take a value.
BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI")
#: The types of bound that take none.
BOUNDS_WITHOUT = ("FR", "MI", "PL", "BV")


@dataclass
class Core:
    """The program in a core file.

    Rows and columns keep the file's order, which the time file relies on.
    """

    path: Path
    #: Whether the file must be read in the fixed format, since its names hold spaces.
    fixed: bool
    maximise: bool | None = None
    objective: str | None = None
    latest_column: str = ""
    #: Each row's type: N, L, G or E.
    rows: dict[str, str] = field(default_factory=dict)
    #: Each column's coefficients, by row.
    columns: dict[str, dict[str, float]] = field(default_factory=dict)
    rhs: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)
    #: The names of the vectors in each of RHS, RANGES and BOUNDS.
    vector_names: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    warnings: list[str] = field(default_factory=list)
    #: Where each infinite number stands, by kind, row and column. It may be only a placeholder.
    infinite: dict[tuple[str, str, str], MpsLine] = field(default_factory=dict)

    def number(self, line: MpsLine, word: str, kind: str, row: str = "", column: str = "") -> float:
        """Parse a number of the core, and record its line if it is infinite."""
        if math.isinf(value := line.value(word, may_be_infinite=True)):
            self.infinite[kind, row, column] = line
        return value

    def warn(self, line: MpsLine, text: str) -> None:
        self.warnings.append(str(line.error(text)))

    def words(self, line: MpsLine) -> list[str]:
        """Split a data line into words, in the fixed or the free format.

        A vector's name may hold a space, even where no row's or column's does.
        """
        _, name, owner, *_ = line.fixed_fields or [""] * 3
        if self.fixed or " " not in name:
            return line.words(fixed=self.fixed)
        is_vector = any(name in names for names in self.vector_names.values()) or not any(
            word in self.rows or word in self.columns for word in name.split()
        )
        return line.words(fixed=is_vector and (owner in self.rows or owner in self.columns))

    def row(self, line: MpsLine, name: str) -> str:
        """Return a row's name, after checking that it was declared."""
        if name not in self.rows:
            raise line.error(f"there is no row {name[:60]!r} in the ROWS of {self.path.name}.")
        return name

    def column(self, line: MpsLine, name: str) -> str:
        """Return a column's name, after checking that it was declared."""
        if name not in self.columns:
            raise line.error(
                f"there is no column {name[:60]!r} in the COLUMNS of {self.path.name}."
            )
        return name


def row_values(line: MpsLine, words: list[str]) -> Iterator[tuple[str, str]]:
    if not words or len(words) % 2:
        raise line.error("expected a name, then one or two pairs of a row and a value.")
    return zip(words[::2], words[1::2], strict=True)


def _names_hold_spaces(lines: list[MpsLine]) -> bool:
    """Whether the file is in fixed format with spaces in names. Otherwise both formats agree."""
    section, spaces = None, False
    for line in lines:
        section = line.header or section
        if line.header or section not in ("ROWS", "COLUMNS") or "'MARKER'" in line.text:
            continue
        fields = line.fixed_fields
        if fields is None or (section == "COLUMNS" and not NUMBER.fullmatch(fields[3])):
            return False
        spaces = spaces or " " in fields[1]
    return spaces


def read_core(path: Path) -> Core:
    """Read a core file, in fixed or free MPS format."""
    lines = read_lines(path, SECTIONS)
    core, section, in_integers = Core(path, _names_hold_spaces(lines)), "", False
    for line in lines:
        section = line.header or section
        words = line.words()[1:] if line.header else core.words(line)
        if section in ("OBJSENSE", "OBJNAME"):
            _read_objective(core, line, section, words)
        elif line.header:
            continue
        elif section == "ROWS":
            _read_row(core, line, words)
        elif section == "COLUMNS" and _is_marker(core, words):
            if (marker := words[-1].upper().strip("'")) not in ("INTORG", "INTEND"):
                raise line.error(f"the marker {words[-1][:40]} is not supported.")
            in_integers = marker == "INTORG"
        elif section == "COLUMNS":
            _read_column(core, line, words, in_integers)
        elif section in ("RHS", "RANGES"):
            _read_vector(core, line, section, words)
        elif section == "BOUNDS":
            _read_bound(core, line, words)
        else:
            raise line.error("data before the ROWS section.")
    if core.rows.get(core.objective or "") != "N" or not core.columns:
        raise InputError(f"{path}, line 1: the core needs an objective row (type N) and columns.")
    _apply_conventions(core)
    return core


def _is_marker(core: Core, words: list[str]) -> bool:
    name = words[-2] if len(words) > 1 else ""
    return name.upper().strip("'") == "MARKER" and name not in core.rows


def _read_objective(core: Core, line: MpsLine, section: str, words: list[str]) -> None:
    """Read a line of OBJSENSE or OBJNAME."""
    if words and section == "OBJNAME":
        core.objective = words[0]
    elif words:
        if words[0].upper() not in SENSES:
            raise line.error(f"OBJSENSE is {words[0][:40]!r}. Use MAX or MIN.")
        core.maximise = words[0].upper().startswith("MAX")


def _read_row(core: Core, line: MpsLine, words: list[str]) -> None:
    """Read a line of ROWS. The first row of type N is the objective, unless one was named."""
    if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
        raise line.error("expected a row's type (N, L, G or E) and its name.")
    if words[1] in core.rows:
        raise line.error(f"the row {words[1]!r} is declared twice.")
    core.rows[words[1]] = words[0].upper()
    if words[0].upper() == "N" and core.objective is None:
        core.objective = words[1]


def _read_column(core: Core, line: MpsLine, words: list[str], integer: bool) -> None:
    """Read a line of COLUMNS."""
    # In the fixed format, a blank name repeats the one above.
    if line.text[:12].isspace() and len(words) in (2, 4) and core.columns:
        words = [core.latest_column, *words]
    core.latest_column, entries = words[0], core.columns.setdefault(words[0], {})
    if integer:
        core.integers.add(words[0])
    for row, value in row_values(line, words[1:]):
        if core.row(line, row) in entries:
            raise line.error(f"column {words[0]!r} has two entries in row {row!r}.")
        entries[row] = core.number(line, value, "entry", row, words[0])


def _read_vector(core: Core, line: MpsLine, section: str, words: list[str]) -> None:
    """Read a line of RHS or RANGES."""
    # The vector's name may be left out.
    if len(words) % 2:
        core.vector_names[section].add(words.pop(0))
    values = core.rhs if section == "RHS" else core.ranges
    for row, value in row_values(line, words):
        number = core.number(line, value, section.lower(), core.row(line, row))
        if values.setdefault(row, number) != number:
            raise line.error(f"row {row!r} has two entries in {section}, and they differ.")


def _read_bound(core: Core, line: MpsLine, words: list[str]) -> None:
    """Read a line of BOUNDS."""
    kind, rest = words[0].upper(), words[1:]
    if kind not in (*BOUNDS_WITH_VALUE, *BOUNDS_WITHOUT):
        what = "a semi-continuous variable (SC)" if kind == "SC" else f"the bound type {kind[:9]!r}"
        raise line.error(f"{what} is not supported.")
    value = 0.0
    ends_in_value = len(rest) == 3 or (len(rest) == 2 and rest[1] not in core.columns)
    if kind in BOUNDS_WITH_VALUE or ends_in_value:
        value = line.value(rest.pop() if rest else "", may_be_infinite=True)
    if len(rest) not in (1, 2):
        raise line.error("expected a bound's type, a name, a column and a value.")
    column = core.column(line, rest[-1])
    core.vector_names["BOUNDS"].update(rest[:-1])
    lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
    upper = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
    for side, bounds, implied in (("lower", core.lower, lower), ("upper", core.upper, upper)):
        if kind in implied and column in bounds and len(core.vector_names["BOUNDS"]) > 1:
            raise line.error(f"a second BOUNDS vector for {column!r} is not supported. Keep one.")
        if kind in implied:
            bounds[column] = implied[kind]
            if math.isinf(implied[kind]):
                core.infinite[side, "", column] = line
    if kind in ("LI", "UI", "BV"):
        core.integers.add(column)


def _apply_conventions(core: Core) -> None:
    """Settle the points on which solvers read MPS differently, with a warning for each."""
    free = [name for name, kind in core.rows.items() if kind == "N" and name != core.objective]
    negative = [name for name, value in core.upper.items() if value < 0 and name not in core.lower]
    bare = sorted(core.integers - core.lower.keys() - core.upper.keys())
    core.lower |= dict.fromkeys(negative, -math.inf)
    core.upper |= dict.fromkeys(bare, 1.0)
    unused = f"further rows of type N constrain nothing, and the objective is {core.objective!r}"

    for names, meaning in [
        (free, unused),
        (negative, "a negative upper bound with no lower bound makes the lower bound -infinity"),
        (bare, "an integer column with no bounds is binary"),
        *(
            (sorted(vectors), f"{section} has several vectors, and all are applied")
            for section, vectors in core.vector_names.items()
            if len(vectors) > 1
        ),
    ]:
        if names:
            core.warnings.append(f"{core.path}: {meaning} ({len(names)}, such as {names[0]!r}).")
