"""Read a candidate from a solver's solution file: HiGHS, Gurobi, CPLEX, SCIP, CBC or mpi-sppy.

Each format has a parser that returns None for a file of another format. Some formats omit zeros, so
an absent decision is taken for 0 only where nothing else can explain its absence.
"""

import io
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from jackgap.errors import InputError, counted, listed
from jackgap.inputs.decisions import OTHER_CASE, RECOURSE, DecisionNames
from jackgap.inputs.names import NamedValue
from jackgap.inputs.text import parse_json
from jackgap.precision import INFINITE

GUROBI_STATUSES = {4: "infeasible or unbounded", 5: "unbounded", 9: "time limit", 11: "interrupted"}
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class SolutionFile(NamedTuple):
    """The content of a solver's solution file."""

    #: The names and values, or None if the solver found no solution.
    pairs: list[tuple[str, object]] | None
    omits_zeros: bool = False
    #: The solver's words for how it ended, unless that was at an optimum.
    bad_status: str | None = None
    objective: float | None = None
    #: Whether the solver can be told to write only the integers, in a file that looks the same.
    may_omit_continuous: bool = False


def _unless_optimal(status: str | None, optimal: str) -> str | None:
    """Return a solver's status, or None if it matches ``optimal`` or the file has none."""
    return None if status is None or re.search(optimal, status, re.IGNORECASE) else status.strip()


def _first(pattern: str, text: str) -> str | None:
    """Return the first group of the pattern's first match, if there is one."""
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else None


def _objective(pattern: str, text: str) -> float | None:
    """Return the number that follows the pattern, if there is one."""
    return None if (number := _first(rf"{pattern}\s*({NUMBER})", text)) is None else float(number)


def _pairs(pattern: str, text: str) -> list[tuple[str, object]]:
    return re.findall(rf"^[ \t]*{pattern}[ \t]*$", text, re.MULTILINE)


def _all_pairs(pattern: str, text: str, path: Path) -> list[tuple[str, object]]:
    """Match every line as a name and a value. A skipped line would pass for an omitted zero."""
    for line in (line for line in text.split("\n") if line.strip() and not _pairs(pattern, line)):
        raise InputError(f"{path}: cannot read the line {line.strip()[:60]!r}. Write it again.")
    return _pairs(pattern, text)


def _parse_highs(text: str, path: Path) -> SolutionFile | None:
    """Parse a HiGHS solution in its pretty, raw or sparse style."""
    bad_status = _unless_optimal(_first(r"^Model status[:\n](.*)", text), r"^ *Optimal")
    if re.match(r"\s*Columns\n\s*Index\s+Status", text):
        line = rf"\d+ +(?:[A-Z]{{2}} +)?\S+ +\S+ +({NUMBER}) +(?:{NUMBER} +)?(?:\w+ +)?(\S+)"
        listed_pairs = _pairs(line, text.partition("\nRows")[0])
        is_solved = listed_pairs and "nfeasible" not in (bad_status or "")
        return SolutionFile(
            [(str(b), a) for a, b in listed_pairs] if is_solved else None, False, bad_status
        )
    if not re.match(r"\s*Model status\n", text):
        return None
    columns = re.search(
        r"^# Primal solution values\nFeasible\n(?:\w.*\n)*# Columns (-?\d+).*\n((?:(?!# ).*\n?)*)",
        text,
        re.MULTILINE,
    )
    if not columns and _first(r"^# Primal solution values\n(None|Infeasible)", text):
        return SolutionFile(None, bad_status=bad_status)
    if not columns:
        raise InputError(f"{path} begins as a HiGHS solution, but has no columns. Write it again.")
    # A sparse file has a negative count, and each column's number after its value.
    is_sparse = int(columns[1]) <= 0
    pairs = _all_pairs(rf"(.+?)\s+({NUMBER})" + r"\s+\d+" * is_sparse, columns[2], path)
    if len(pairs) != abs(int(columns[1])):
        raise InputError(
            f"{path} lists {len(pairs)} of its {abs(int(columns[1]))} columns. Write it again."
        )
    return SolutionFile(pairs, is_sparse, bad_status, _objective("^Objective", text))


def _parse_scip(text: str, path: Path) -> SolutionFile | None:
    """Parse a SCIP or MIPLIB solution, which omits zeros."""
    if not re.match(r"\s*(solution status:|objective value:|no solution available|=obj=)", text):
        return None
    status = _first("^ *solution status:(.*)", text)
    bad_status = _unless_optimal(status, "optimal solution found|gap limit")
    if not (head := re.search(r"^\s*(objective value:|=obj=)(.*)", text, re.MULTILINE)):
        return SolutionFile(None, bad_status=bad_status)
    if not abs(objective := _objective("", head[2]) or 0.0) < INFINITE or "inf" in head[2]:
        return SolutionFile(None, bad_status="unbounded")
    line = rf"(.+?)\s+({NUMBER})(?:\s+\(obj:.*\))?"
    return SolutionFile(_all_pairs(line, text[head.end() :], path), True, bad_status, objective)


def _parse_cbc(text: str, path: Path) -> SolutionFile | None:
    """Parse a CBC solution, which may omit zeros."""
    if not (status := re.match(r"\s*(.*) - objective value.*", text)):
        return None
    line = rf"(?:\*\* *)?\d+ +(\S+) +({NUMBER}) +{NUMBER}"
    pairs = _all_pairs(line, body := text[status.end() :], path)
    # It may list the rows first, and then counts from 0 again.
    numbers = list(map(int, re.findall(r"^[ *]*(\d+) ", body, re.MULTILINE)))
    first = next((k for k in range(1, len(numbers)) if numbers[k] <= numbers[k - 1]), 0)
    bad_status, objective = _unless_optimal(status[1], "^Optimal"), _objective("value", status[0])
    is_solved = "nfeasible" not in status[1]
    return SolutionFile(pairs[first:] if is_solved else None, True, bad_status, objective, True)


def _parse_cplex(text: str, path: Path) -> SolutionFile | None:
    """Parse a CPLEX solution in XML."""
    if "<CPLEXSolution" not in text[:2000]:
        return None
    try:
        solution = next(
            ElementTree.fromstring(text.partition("?>")[2] or text).iter("CPLEXSolution")
        )
    except (ElementTree.ParseError, StopIteration) as error:
        raise InputError(f"{path} is no whole CPLEX solution ({error}). Write it again.") from None
    header = next((element.attrib for element in solution.iter("header")), {})
    pairs = [
        (element.get("name", ""), element.get("value")) for element in solution.iter("variable")
    ]
    return SolutionFile(
        None if header.get("primalFeasible") == "0" else list(pairs),
        header.get("writeLevel") == "3",
        _unless_optimal(header.get("solutionStatusString"), r"^(integer )?optimal|^incumbent"),
        float(header.get("objectiveValue", "nan")),
    )


def _parse_gurobi(text: str, path: Path) -> SolutionFile | None:
    """Parse a Gurobi solution in JSON, or a .sol or .mst file."""
    if text.lstrip().startswith("{") and '"SolutionInfo"' in text[:2000]:
        data = parse_json(text, path)
        variables = data.get("Vars", [])
        if not all(isinstance(variable.get("VarName"), str) for variable in variables):
            raise InputError(f"{path} has tags in place of names. Write a .sol file instead.")
        info, status = data["SolutionInfo"], int(data["SolutionInfo"].get("Status", 2))
        # Once anything has a tag, it writes only what has one.
        is_tagged = re.search(r'"\w+Tag"\s*:', text)
        pairs = [(variable["VarName"], variable.get("X")) for variable in variables]
        return SolutionFile(
            None if status == 3 else pairs,
            not is_tagged,
            None if status == 2 else GUROBI_STATUSES.get(status, f"status {status}"),
            float(info.get("ObjVal", "nan")),
        )
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    pairs = _pairs(rf"([^#\s].*?)[ \t]+({NUMBER})", text)
    has_title = text.startswith(("# Solution", "# Objective"))
    is_one = has_title or path.suffix.lower() in (".sol", ".mst")
    return SolutionFile(pairs) if is_one and pairs and len(pairs) == len(lines) else None


def _parse_mpi_sppy(text: str, path: Path) -> SolutionFile | None:
    """Parse mpi-sppy's CSV file of first-stage values.

    Its names hold commas without quotation marks, and may follow the name of their node.
    """
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    pairs = _pairs(rf'(?:"?ROOT"?, *)?"?([^#\s].*?)"?, *({NUMBER})', text)
    is_one = any(re.match(r'"?ROOT"?,.*,|\w[^",]*\[[^\]]*,', line) for line in lines)
    return SolutionFile(pairs) if is_one and pairs and len(pairs) >= len(lines) - 1 else None


PARSERS = (_parse_highs, _parse_scip, _parse_cbc, _parse_cplex, _parse_gurobi, _parse_mpi_sppy)


def read_solver_file(text: str, path: Path, known: DecisionNames) -> list[NamedValue] | None:
    """Read the first-stage values in a solver's file, or return None if no solver wrote it."""
    text = re.sub(r"[ \t]+$", "", text.replace("\xa0", " "), flags=re.M)
    if not (solution := next(filter(None, (parse(text, path) for parse in PARSERS)), None)):
        return None
    if solution.pairs is None and "nbounded" not in (solution.bad_status or ""):
        raise InputError(f"{path} says that the solver found no feasible solution.")
    if solution.bad_status or solution.pairs is None:
        raise InputError(
            f"{path} is from a solve that ended with no optimum ({solution.bad_status}), so its "
            "values may be no solution. If you trust them, give the decisions as NAME=VALUE or in "
            "a table."
        )
    entries, unknown = _decisions_among(solution.pairs, known, path)
    unnamed = (name for k, name in enumerate(known.names) if k not in entries)
    absent = [name for name in unnamed if name not in known.optional]
    # A decision under another name must not pass for an omitted zero.
    if unknown and known.noun == "asset":
        known.index(unknown[0], str(path))
    if unknown and absent:
        is_renamed = re.fullmatch(r"[CX]\d{7}", unknown[0])
        raise InputError(
            f"{path} lacks {listed(list(map(repr, absent)), 3)}, and has "
            f"{listed(list(map(repr, unknown)), 3)}, which the model lacks. So what it lacks "
            "cannot be taken for 0. Write it with the model's names, and with its zeros."
            + " PuLP keeps the names with use_mps=False."
            * bool(is_renamed)
        )
    known.warn_of_unknown(unknown, str(path))
    if not (absent and solution.omits_zeros):
        return list(entries.values())
    _check_omits_only_zeros(solution, absent, known, path)
    known.warnings.append(
        f"{path} omits zeros, so {counted(len(absent), known.noun)} that it lacks "
        f"{'were' if len(absent) > 1 else 'was'} filled with 0: {listed(absent, 5)}."
    )
    return [*entries.values(), *(NamedValue(name, 0.0, str(path)) for name in absent)]


def _decisions_among(
    pairs: list[tuple[str, object]], known: DecisionNames, path: Path
) -> tuple[dict[int, NamedValue], list[str]]:
    """Return the first-stage values by position, and the names that match no variable.

    Where several names match one decision, the closest wins.
    """
    named, unknown = defaultdict(list), []
    for name, value in pairs:
        index, looseness = known.resolve(name, in_a_block=True)
        if known.noun == "asset" and index != RECOURSE:
            index = known.find(name)
        if index is None:
            unknown.append(name)
        elif index != RECOURSE:
            named[index].append((looseness, name, value))
    entries = {}
    for index, matches in named.items():
        closest, written, value = min(matches, key=lambda match: match[0])
        if closest == OTHER_CASE and known.noun == "decision":
            known.warnings.append(f"{path}: {written!r} was read as {known.names[index]!r}.")
        unknown += [name for looseness, name, _ in matches if looseness > closest]
        # An extensive form may have a copy of each decision in each scenario's block.
        if not all(_agree(value, other) for looseness, _, other in matches if looseness == closest):
            raise InputError(f"{path} gives {known.names[index]!r} several values. Keep one.")
        entries[index] = NamedValue(known.names[index], value, str(path))
    return entries, unknown


def _check_omits_only_zeros(
    solution: SolutionFile, absent: list[str], known: DecisionNames, path: Path
) -> None:
    """Refuse a file that may have left out variables that are not zero."""
    if not solution.pairs and solution.objective != 0:
        raise InputError(
            f"{path} names no variable, though its objective value is not 0. The solver may have "
            "been told to leave some out, as Gurobi is by a tag. Write it with all its variables."
        )
    continuous = sorted(set(absent) - set(known.integers))
    integers = DecisionNames([], "decision", known.integers)
    is_all_integer = all(integers.is_recourse(name) for name, _ in solution.pairs or ())
    if solution.may_omit_continuous and continuous and solution.pairs and is_all_integer:
        raise InputError(
            f"{path} lists integers alone, as CBC's `printingOptions integer` does, so "
            f"{listed(list(map(repr, continuous)), 3)} cannot be taken for 0. Write it with "
            "`printingOptions all`."
        )


def _agree(one: object, other: object) -> bool:
    return one is other or bool(np.isclose(float(str(one)), float(str(other)), 1e-6, 1e-6))


def read_numpy_file(content: bytes, path: Path, known: DecisionNames) -> list[NamedValue]:
    """Read a .npy file, whose values are in the model's order."""
    try:
        values = np.load(io.BytesIO(content), allow_pickle=False).astype(float).ravel()
    except (ValueError, TypeError, EOFError) as error:
        raise InputError(f"{path} is no array of numbers ({error}).") from None
    needed = [name for name in known.names if name not in known.optional]
    names = needed if len(values) == len(needed) else known.names
    if len(values) != len(names):
        raise InputError(
            f"{path} has {counted(len(values), 'number')}; the model needs {len(needed)}."
        )
    known.warnings.append(f"{path} has no names, and was read in the order {listed(names, 6)}.")
    return [NamedValue(name, value, str(path)) for name, value in zip(names, values, strict=True)]
