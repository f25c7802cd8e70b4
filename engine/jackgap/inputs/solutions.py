"""Solutions as solvers write them: HiGHS, Gurobi, CPLEX, SCIP, CBC and mpi-sppy."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from jackgap.errors import InputError, counted, listed
from jackgap.inputs.decisions import Decisions
from jackgap.inputs.names import Entry
from jackgap.inputs.tables.formats import COLUMNAR, WORKBOOKS
from jackgap.inputs.text import decode, parse_json, read_bytes

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Written(NamedTuple):
    """``pairs`` are names and values, and None if the solver found no solution."""

    pairs: list[tuple[str, object]] | None
    omits_zeros: bool = False


def _pairs(pattern: str, text: str) -> list[tuple[str, object]]:
    return re.findall(rf"^[ \t]*{pattern}[ \t]*$", text, re.MULTILINE)


def _all_pairs(pattern: str, text: str, path: Path) -> list[tuple[str, object]]:
    """Where zeros are omitted, a line that was passed over would be taken for one."""
    for line in (own for own in text.split("\n") if own.strip() and not _pairs(pattern, own)):
        raise InputError(f"{path}: cannot read the line {line.strip()[:60]!r}. Write it again.")
    return _pairs(pattern, text)


def _highs(text: str, path: Path) -> Written | None:
    if re.match(r"\s*Columns\n\s*Index\s+Status", text):
        line = rf"\d+ +(?:[A-Z]{{2}} +)?\S+ +\S+ +({NUMBER}) +(?:{NUMBER} +)?(?:\w+ +)?(\S+)"
        return Written(
            [(str(name), value) for value, name in _pairs(line, text.partition("\nRows")[0])]
            or None
        )
    if not re.match(r"\s*Model status\n", text):
        return None
    found = re.search(
        r"^# Primal solution values\nFeasible\n(?:\w.*\n)*# Columns (-?\d+).*\n((?:(?!# ).*\n?)*)",
        text,
        re.MULTILINE,
    )
    if not found and re.search(r"^# Primal solution values\n(None|Infeasible)", text, re.MULTILINE):
        return Written(None)
    if not found:
        raise InputError(f"{path} begins as a HiGHS solution, but has no columns. Write it again.")
    # A sparse file has a negative count, and each column's number after its value.
    is_sparse = int(found[1]) <= 0
    pairs = _all_pairs(rf"(.+?)\s+({NUMBER})" + r"\s+\d+" * is_sparse, found[2], path)
    if len(pairs) != abs(int(found[1])):
        raise InputError(
            f"{path} lists {len(pairs)} of its {abs(int(found[1]))} columns. Write it again."
        )
    return Written(pairs, is_sparse)


def _scip(text: str, path: Path) -> Written | None:
    if not re.match(r"\s*(solution status:|objective value:|no solution available|=obj=)", text):
        return None
    if not (head := re.search(r"^\s*(objective value:|=obj=).*", text, re.MULTILINE)):
        return Written(None)
    line = rf"(.+?)\s+({NUMBER})(?:\s+\(obj:.*\))?"
    return Written(_all_pairs(line, text[head.end() :], path), omits_zeros=True)


def _cbc(text: str, path: Path) -> Written | None:
    if not (status := re.match(r"\s*(.*) - objective value.*", text)):
        return None
    line = rf"(?:\*\* *)?\d+ +(\S+) +({NUMBER}) +{NUMBER}"
    pairs = _all_pairs(line, text[status.end() :], path)
    return Written(None if "nfeasible" in status[1] else pairs, omits_zeros=True)


def _cplex(text: str, path: Path) -> Written | None:
    if "<CPLEXSolution" not in text[:2000]:
        return None
    try:
        solution = next(
            ElementTree.fromstring(text.partition("?>")[2] or text).iter("CPLEXSolution")
        )
    except (ElementTree.ParseError, StopIteration) as error:
        raise InputError(f"{path} is no whole CPLEX solution ({error}). Write it again.") from None
    header = next((own.attrib for own in solution.iter("header")), {})
    pairs = [(own.get("name", ""), own.get("value")) for own in solution.iter("variable")]
    return Written(
        None if header.get("primalFeasible") == "0" else list(pairs),
        header.get("writeLevel") == "3",
    )


def _gurobi(text: str, path: Path) -> Written | None:
    if text.lstrip().startswith("{") and '"SolutionInfo"' in text[:2000]:
        data = parse_json(text, path)
        variables = data.get("Vars", [])
        if not all(isinstance(own.get("VarName"), str) for own in variables):
            raise InputError(f"{path} has tags in place of names. Write a .sol file instead.")
        has_solution = (
            variables
            or data["SolutionInfo"].get("SolCount")
            or data["SolutionInfo"].get("Status") == 2
        )
        return Written(
            [(own["VarName"], own.get("X")) for own in variables] if has_solution else None, True
        )
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    pairs = _pairs(rf"([^#\s].*?)[ \t]+({NUMBER})", text)
    is_one = path.suffix.lower() in (".sol", ".mst") or text.startswith(
        ("# Solution", "# Objective")
    )
    return Written(pairs) if is_one and pairs and len(pairs) == len(lines) else None


def _mpi_sppy(text: str, _path: Path) -> Written | None:
    """Its names hold commas without quotation marks, and may follow the name of their node."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    pairs = _pairs(rf'(?:"?ROOT"?, *)?"?([^#\s].*?)"?, *({NUMBER})', text)
    is_one = any(re.match(r'"?ROOT"?,.*,|\w[^",]*\[[^\]]*,', line) for line in lines)
    return Written(pairs) if is_one and pairs and len(pairs) >= len(lines) - 1 else None


READERS: tuple[Callable[[str, Path], Written | None], ...] = (
    _highs,
    _scip,
    _cbc,
    _cplex,
    _gurobi,
    _mpi_sppy,
)


def solution_entries(path: Path, known: Decisions) -> list[Entry] | None:
    """None if no solver wrote it."""
    if (content := read_bytes(path)).startswith(b"\x93NUMPY"):
        return _array_entries(content, path, known)
    if content.startswith((*WORKBOOKS, *COLUMNAR)):
        return None
    text = re.sub(r"[ \t]+$", "", decode(content, path).text.replace("\xa0", " "), flags=re.M)
    if not (written := next(filter(None, (reader(text, path) for reader in READERS)), None)):
        return None
    if written.pairs is None:
        raise InputError(f"{path} says that the solver found no feasible solution.")
    entries: dict[int, Entry] = {}
    strangers = []
    for name, value in written.pairs:
        # An extensive form may have a copy of each decision in each scenario's block.
        own = name if known.find(name) is not None else name.partition(".")[2]
        if (index := known.find(own) if own else None) is None:
            strangers += [name] * (not known.is_recourse(name))
        elif not _agree(entries.setdefault(index, Entry(own, value, str(path))).value, value):
            raise InputError(f"{path} gives {known.names[index]!r} several values. Keep one.")
    absent = [
        name
        for k, name in enumerate(known.names)
        if k not in entries and name not in known.optional
    ]
    # A decision under another name must not pass for an omitted zero.
    if strangers and known.noun == "asset":
        known.index(strangers[0], str(path))
    if strangers and absent:
        is_renamed = re.fullmatch(r"[CX]\d{7}", strangers[0])
        raise InputError(
            f"{path} lacks {listed(list(map(repr, absent)), 3)}, and has "
            f"{listed(list(map(repr, strangers)), 3)}, which the model lacks. So what it lacks "
            "cannot be taken for 0. Write it with the model's names, and with its zeros."
            + " PuLP keeps the names with use_mps=False."
            * bool(is_renamed)
        )
    known.set_aside(strangers, str(path))
    zeros = [Entry(name, 0.0, str(path)) for name in absent if written.omits_zeros]
    return [*entries.values(), *zeros]


def _agree(one: object, other: object) -> bool:
    return one is other or bool(np.isclose(float(str(one)), float(str(other)), 1e-6, 1e-6))


def _array_entries(content: bytes, path: Path, known: Decisions) -> list[Entry]:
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
    known.said.append(f"{path} has no names, and was read in the order {listed(names, 6)}.")
    return [Entry(name, value, str(path)) for name, value in zip(names, values, strict=True)]
