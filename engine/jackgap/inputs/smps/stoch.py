"""Read an SMPS stoch file: which numbers of the core are random, and their distributions."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jackgap.errors import InputError, suggestion
from jackgap.inputs.smps.core import Core, row_values
from jackgap.inputs.smps.lines import NUMBER, MpsLine, read_lines
from jackgap.inputs.text import read_text

SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
#: The distributions that are supported in each section.
DISTRIBUTIONS = {
    "INDEP": ("DISCRETE", "NORMAL", "UNIFORM"),
    "BLOCKS": ("DISCRETE",),
    "SCENARIOS": ("DISCRETE",),
}
OPERATIONS = ("REPLACE", "ADD", "MULTIPLY")
BOUND_SIDES = {"UP": ("upper",), "LO": ("lower",), "FX": ("lower", "upper")}
#: The maximum of outcomes times random numbers, over all tables.
MAX_NUMBERS = 20_000_000


class CoreElement(NamedTuple):
    """The address of a number in the core. Its kind is "rhs", "entry", "lower" or "upper"."""

    kind: str
    row: str = ""
    column: str = ""

    def __str__(self) -> str:
        if self.kind == "entry":
            return f"the entry of column {self.column!r} in row {self.row!r}"
        if self.row:
            return f"the right-hand side of {self.row!r}"
        return f"the {self.kind} bound of {self.column!r}"

    def in_core(self, core: Core) -> float:
        """Return the value that the core file gives this element."""
        if self.kind == "entry":
            return core.columns[self.column].get(self.row, 0.0)
        if self.kind == "rhs":
            return core.rhs.get(self.row, 0.0)
        if self.kind == "lower":
            return core.lower.get(self.column, 0.0)
        return core.upper.get(self.column, math.inf)


@dataclass
class Realisation:
    """One outcome of a discrete random vector: its probability, and the values that it sets."""

    probability: float
    #: The earlier outcome whose values it changes, or None for the core's.
    parent: int | None
    line: MpsLine
    #: The period in which it becomes known, as it is written.
    period: str
    changes: dict[CoreElement, float] = field(default_factory=dict)


@dataclass
class RandomVector:
    """A random vector of core elements, independent of all others."""

    line: MpsLine
    law: str
    #: Each number that it sets, and the line that first says so.
    elements: dict[CoreElement, MpsLine] = field(default_factory=dict)
    outcomes: list[Realisation] = field(default_factory=list)
    #: A continuous law is location + scale times a standard normal or uniform number.
    location: float = 0.0
    scale: float = 0.0
    #: As its first line has it. The outcomes of SCENARIOS each have their own.
    period: str = ""
    is_tree: bool = False


class _StochParser:
    """A line-by-line parser of the INDEP, BLOCKS and SCENARIOS sections."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self.vectors: dict[object, RandomVector] = {}
        self._owners: dict[CoreElement, RandomVector] = {}
        self._scenarios: dict[str, int] = {}
        self._section, self._law, self._operation = "", "DISCRETE", "REPLACE"
        self._current: RandomVector | None = None

    def read(self, line: MpsLine) -> None:
        """Add one line to the random vectors read so far."""
        if line.header:
            self._open_section(line, line.header)
            return
        words = self.core.words(line)
        # The right-hand side's name may be left out, as in the core.
        rows, second = self.core.rows, "".join(words[1:2])
        if words[0] in rows and NUMBER.fullmatch(second) and second not in rows:
            words.insert(0, "RHS")
        opener = {"BLOCKS": "BL", "SCENARIOS": "SC"}.get(self._section)
        if self._section == "INDEP":
            self._read_independent(line, words)
        elif words[0].upper() == opener and not self._is_entry(words):
            # A name on this line may hold a space, even where none of the core's does.
            if (fields := line.fixed_fields) and all(fields[:4]) and NUMBER.fullmatch(fields[3]):
                words = list(filter(None, fields))
            (self._open_block if opener == "BL" else self._open_scenario)(line, words)
        elif self._current is None:
            raise line.error("a value stands outside INDEP, or before the first BL or SC line.")
        else:
            self._read_changes(line, words, self._current)

    def _open_section(self, line: MpsLine, section: str) -> None:
        """Read a section's header, with its distribution and its operation."""
        self._section, self._law, self._operation = section, "DISCRETE", "REPLACE"
        self._current = None
        for word in (word.upper() for word in line.words()[1:] if section in DISTRIBUTIONS):
            if word in OPERATIONS:
                self._operation = word
            elif word in DISTRIBUTIONS[section]:
                self._law = word
            elif not word.isdecimal():
                raise line.error(
                    f"{section} {word[:40]} is not supported. jackgap reads {section} "
                    f"{', '.join(DISTRIBUTIONS[section])}."
                )

    def _is_entry(self, words: list[str]) -> bool:
        return words[0] in self.core.columns and len(words) > 1 and words[1] in self.core.rows

    def _is_bound(self, words: list[str]) -> bool:
        return words[0].upper() in BOUND_SIDES and not self._is_entry(words)

    def _bound(self, line: MpsLine, words: list[str]) -> tuple[list[CoreElement], list[str]]:
        """Return the elements that a bound's line names, and the words after them."""
        position = 2 if len(words) > 2 and words[2] in self.core.columns else 1
        column = self.core.column(line, words[position] if len(words) > position else "")
        sides = BOUND_SIDES[words[0].upper()]
        return [CoreElement(side, column=column) for side in sides], words[position + 1 :]

    def _element(self, line: MpsLine, name: str, row: str) -> CoreElement:
        """Return the matrix entry or right-hand side that a name and a row stand for."""
        core, rhs_names = self.core, self.core.vector_names["RHS"]
        if name in core.vector_names["RANGES"] - rhs_names and name not in core.columns:
            raise line.error("random RANGES are not supported.")
        is_rhs = name in rhs_names or name.upper()[:3] in ("RHS", "RIG")
        if name not in core.columns and not is_rhs:
            hint = suggestion(name[:60], [*rhs_names, "RHS", *list(core.columns)[:5000]])
            raise line.error(f"{name[:60]!r} is no column or right-hand side of the core. {hint}")
        if core.rows[core.row(line, row)] == "N" and row != core.objective:
            raise line.error(f"{row!r} is neither a constraint nor the objective.")
        return CoreElement("entry", row, name) if name in core.columns else CoreElement("rhs", row)

    def _claim(self, line: MpsLine, vector: RandomVector, element: CoreElement) -> None:
        """Assign an element to a random vector, and refuse one that belongs to another."""
        if (owner := self._owners.setdefault(element, vector)) is not vector:
            raise line.error(
                f"{element} is given twice: it is already random in line "
                f"{owner.elements[element].number}."
            )
        vector.elements.setdefault(element, line)

    def _apply_operation(self, line: MpsLine, element: CoreElement, value: float) -> float:
        """Replace, add to or multiply the core's value, as the section's header says."""
        if self._operation == "REPLACE":
            return value
        if math.isinf(before := element.in_core(self.core)) or math.isinf(value):
            raise line.error(f"{self._operation} needs finite numbers, unlike those of {element}.")
        return before + value if self._operation == "ADD" else before * value

    def _probability(self, line: MpsLine, word: str) -> float:
        if not 0 <= (probability := line.value(word)) <= 1:
            raise line.error(f"the probability {word[:40]} is not between 0 and 1.")
        return probability

    def _read_independent(self, line: MpsLine, words: list[str]) -> None:
        """Read a line of INDEP: one discrete outcome, or a normal or uniform distribution."""
        if len(words) < 4:
            raise line.error("expected a column, a row, a value, and a probability or parameter.")
        if self._is_bound(words):
            elements, rest = self._bound(line, words)
        else:
            elements, rest = [self._element(line, words[0], words[1])], words[2:]
        # The period, between the two numbers, is optional and may hold spaces.
        if len(rest) < 2 or (len(rest) > 3 and rest[1] in self.core.rows):
            raise line.error("expected one value, then one probability or parameter.")
        first = line.value(rest[0], may_be_infinite=self._law == "DISCRETE")
        key = tuple(elements) if self._law == "DISCRETE" else line.number
        period = " ".join(rest[1:-1])
        vector = self.vectors.setdefault(key, RandomVector(line, self._law, period=period))
        for element in elements:
            self._claim(line, vector, element)
        if self._law == "DISCRETE":
            changes = {element: self._apply_operation(line, element, first) for element in elements}
            probability = self._probability(line, rest[-1])
            vector.outcomes.append(Realisation(probability, None, line, period, changes))
            return
        second = line.value(rest[-1])
        if second < (0 if self._law == "NORMAL" else first):
            raise line.error(
                "NORMAL takes a mean and a variance; UNIFORM, a lower and an upper end."
            )
        scale = math.sqrt(second) if self._law == "NORMAL" else second - first
        vector.location = self._apply_operation(line, elements[0], first)
        factor = elements[0].in_core(self.core) if self._operation == "MULTIPLY" else 1
        vector.scale = scale * factor

    def _open_block(self, line: MpsLine, words: list[str]) -> None:
        """Read a BL line, which begins an outcome of a block."""
        if len(words) < 3:
            raise line.error("expected BL, the block's name, its period and a probability.")
        block = RandomVector(line, "DISCRETE", period=(period := " ".join(words[2:-1])))
        self._current = self.vectors.setdefault(("block", words[1]), block)
        # Later outcomes of a block list only what differs from its first.
        parent = 0 if self._current.outcomes else None
        self._current.outcomes.append(
            Realisation(self._probability(line, words[-1]), parent, line, period)
        )

    def _open_scenario(self, line: MpsLine, words: list[str]) -> None:
        """Read an SC line, which begins a scenario."""
        if len(words) < 4:
            raise line.error("expected SC, the scenario's name, its parent and a probability.")
        name, parent = words[1].strip("'"), words[2].strip("'")
        if name in self._scenarios:
            raise line.error(f"the scenario {name!r} is declared twice.")
        if parent not in self._scenarios and parent.upper() != "ROOT":
            raise line.error(f"the parent {parent[:60]!r} is neither ROOT nor an earlier scenario.")
        self._current = self.vectors.setdefault(
            "scenarios", RandomVector(line, "DISCRETE", is_tree=True)
        )
        probability, period = self._probability(line, words[3]), " ".join(words[4:])
        outcome = Realisation(probability, self._scenarios.get(parent), line, period)
        self._scenarios[name] = len(self._current.outcomes)
        self._current.outcomes.append(outcome)

    def _read_changes(self, line: MpsLine, words: list[str], vector: RandomVector) -> None:
        """Read a line of values for the current block outcome or scenario."""
        if self._is_bound(words):
            elements, rest = self._bound(line, words)
            if len(rest) != 1:
                raise line.error("expected a bound's type, a name, a column and a value.")
            changes = [(element, rest[0]) for element in elements]
        else:
            changes = [
                (self._element(line, words[0], row), v) for row, v in row_values(line, words[1:])
            ]
        for element, word in changes:
            self._claim(line, vector, element)
            if element in vector.outcomes[-1].changes:
                raise line.error(f"{element} is given twice in one outcome.")
            value = line.value(word, may_be_infinite=True)
            vector.outcomes[-1].changes[element] = self._apply_operation(line, element, value)


def _is_whole(path: Path, vectors: list[RandomVector]) -> bool:
    """Whether a file without its ENDATA has all its probabilities, and a whole last line."""
    sums = [sum(outcome.probability for outcome in v.outcomes) for v in vectors if v.outcomes]
    if not vectors or any(abs(total - 1) > 1e-4 for total in sums):
        return False
    # A line of INDEP ends in a probability, which the sum has confirmed.
    last = vectors[-1].outcomes[-1:]
    is_confirmed = last and last[0].line.text.split()[0].upper() not in ("BL", "SC")
    return bool(is_confirmed) or read_text(path).rstrip(" \t").endswith("\n")


def read_stoch(path: Path, core: Core) -> list[RandomVector]:
    """Read a stoch file into independent random vectors."""
    reader, unended = _StochParser(core), list[str]()
    for line in read_lines(path, SECTIONS, unended):
        try:
            reader.read(line)
        except InputError as error:
            raise InputError(" ".join([str(error), *unended])) from None
    vectors, numbers = list(reader.vectors.values()), 0
    if unended and not _is_whole(path, vectors):
        raise InputError(unended[0])
    core.warnings += unended
    if not any(vector.elements for vector in vectors):
        raise InputError(f"{path} makes nothing random. It needs INDEP, BLOCKS or SCENARIOS.")
    for vector in vectors:
        if (numbers := numbers + len(vector.outcomes) * len(vector.elements)) > MAX_NUMBERS:
            raise vector.line.error(
                f"outcomes times random numbers exceed the maximum of {MAX_NUMBERS:,}. Use fewer."
            )
    return vectors
