"""Split an MPS-style file into section headers and data lines, in fixed or free format."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from jackgap.errors import InputError
from jackgap.inputs.text import read_text
from jackgap.precision import INFINITE

#: Where the six fields of the fixed format lie, and the columns that must be blank between them.
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
FIXED_GAPS = (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)
NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|inf|infinity)", re.I | re.ASCII)
NUMBERED = re.compile(r".{61} {11}.{1,8}")
ROW_COMMENT = re.compile(r"^(\s*\S+\s+\S.*?)\s+\$.*")
SPELLINGS = {"ENDDATA": "ENDATA", "PERIOD": "PERIODS", "STOC": "STOCH"}
#: The words that OBJSENSE takes.
SENSES = ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE")


@dataclass(frozen=True)
class MpsLine:
    """One line of a core, time or stoch file, with its place for error messages."""

    path: Path
    number: int
    text: str
    #: The section that this line opens, if it does.
    header: str | None

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {problem}")

    @property
    def fixed_fields(self) -> list[str] | None:
        """The six fields, if the line keeps to their columns."""
        text = self.text.ljust(61)
        if "\t" in text or len(text) > 61 or any(text[gap] != " " for gap in FIXED_GAPS):
            return None
        return [text[start:stop].strip() for start, stop in FIXED_FIELDS]

    def words(self, *, fixed: bool = False) -> list[str]:
        """Split the line into words.

        With ``fixed``, a name may hold spaces. A $ after a value starts a comment.
        """
        fields = self.fixed_fields if fixed else None
        words = [field for field in fields if field] if fields else self.text.split()
        for k, word in enumerate(words[2:], start=2):
            if word == "$" or (word[0] == "$" and NUMBER.fullmatch(words[k - 1])):
                return words[:k]
        return words

    def value(self, word: str, *, may_be_infinite: bool = False) -> float:
        """Parse a number, which may have Fortran's D exponent. A huge one means infinity."""
        if not NUMBER.fullmatch(word):
            raise self.error(f"{word[:40]!r} is not a number.")
        value = float(word.lower().replace("d", "e"))
        if abs(value) >= INFINITE and not may_be_infinite:
            raise self.error(f"{word[:40]} is too large here. The maximum is {INFINITE:g}.")
        return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def _without_sequence_numbers(texts: list[str]) -> list[str]:
    """Cut off the punched-card numbers in columns 73 to 80, if the headers have them too."""
    is_numbered = any(
        re.fullmatch(r"(?=.{73,80}$)[A-Z]{3,9}( +[A-Z]+)* {40,}\S+", t) for t in texts
    )
    return [t[:72] if is_numbered and NUMBERED.fullmatch(t) else t for t in texts]


def read_lines(
    path: Path, sections: Collection[str], warnings: list[str] | None = None
) -> list[MpsLine]:
    """Read the lines up to ENDATA, without comments, and refuse a section not in ``sections``.

    With a list for ``warnings``, a file may lack its ENDATA.
    """
    lines: list[MpsLine] = []
    texts, section = [text.rstrip() for text in read_text(path).split("\n")], ""
    numbered = enumerate(_without_sequence_numbers(texts), start=1)
    for number, text in numbered:
        if section == "ROWS":
            text = ROW_COMMENT.sub(r"\1", text)
        words = text.split()
        pulp = not lines and "OBJSENSE" in sections and re.fullmatch(r"\*SENSE:(\w+)\s*", text)
        if pulp:
            # PuLP writes the sense as a comment.
            lines.append(MpsLine(path, number, f"OBJSENSE {pulp[1]}", "OBJSENSE"))
        if not words or text.lstrip().startswith("*"):
            continue
        keyword = SPELLINGS.get(words[0].upper(), words[0].upper())
        if keyword == "ENDATA" and len(words) <= 2:
            for later, rest in numbered:
                if re.match(r"[A-Z]{4}", rest) and not rest.startswith("END"):
                    raise MpsLine(path, later, rest, None).error(
                        f"{rest.split()[0][:40]} follows ENDATA, and is not supported there."
                    )
            return lines
        # Free format lets data begin in the first column too; those lines end in a number.
        has_number = len(words) > 2 and bool(NUMBER.fullmatch(words[-1]))
        is_flush = not text[0].isspace() or len(words) == 1 or not lines
        is_header = is_flush and keyword in sections and not (has_number and lines)
        line = MpsLine(path, number, text.rstrip(), keyword if is_header else None)
        looks_like_header = not text[0].isspace() and len(keyword) > 2 and words[0].isupper()
        is_unknown = looks_like_header and len(words) <= 2 and keyword not in SENSES
        if not is_header and (not lines or is_unknown):
            raise line.error(
                f"the section {words[0][:40]} is not supported. jackgap reads "
                f"{', '.join(sections)} in this file."
            )
        lines.append(line)
        section = line.header or section
    problem = f"{path} has no ENDATA line, so it may have been cut short. Add one if it is whole."
    if warnings is None:
        raise InputError(problem)
    warnings.append(problem)
    return lines
