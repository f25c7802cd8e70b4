"""Put the three files together as one program."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.inputs.smps.core import Core, read_core
from jackgap.inputs.smps.lines import Line
from jackgap.inputs.smps.locate import locate
from jackgap.inputs.smps.periods import Periods, read_periods
from jackgap.inputs.smps.stoch import Element, Variable, read_stoch
from jackgap.inputs.smps.timing import as_tree, stage_of_independent
from jackgap.models.multistage.process import parts_at
from jackgap.models.two_stage.program import Program, ProgramBuilder
from jackgap.models.two_stage.randomness import Continuous, Discrete, Source
from jackgap.precision import INFINITE, last_digit

#: No number of rounded probabilities excuses a larger error in their sum.
MOST_ROUNDING = 0.011
#: With more than two stages, an error up to this stays in the weights of the later stages' costs.
#: It is too small to matter to a decision, and the published optima have it.
KEPT_ROUNDING = 1e-4


class Problem(NamedTuple):
    program: Program
    periods: Periods
    #: With more than two stages, where the outcomes of each of the program's sources part.
    parts: list[Indices]
    #: And what the probabilities of each stage's nodes sum to.
    masses: Floats


def read_smps(path: Path, stoch: Path | None = None, sense: str | None = None) -> Problem:
    files = locate(path, stoch)
    core = read_core(files["core"])
    periods = read_periods(files["time"], core)
    variables = read_stoch(files["stoch"], core)
    warnings, random, parts = list(core.warnings), [], []
    is_multistage, masses = len(periods.names) > 2, np.ones(len(periods.names))
    for variable in variables:
        total = _total(variable)
        is_kept = is_multistage and abs(total - 1) <= KEPT_ROUNDING
        if is_off := abs(total - 1) > 1e-9:
            fate = "weigh the costs as they are written" if is_kept else "were normalised"
            warnings.append(
                str(variable.line.error(f"the probabilities sum to {total:.10g}, and {fate}."))
            )
        elements, source, written = _varying(variable, total, core, periods)
        if is_multistage and elements:
            if variable.is_tree and isinstance(written, Discrete):
                source, own = as_tree(variable, elements, written, core, periods)
            else:
                own = parts_at(
                    source, stage_of_independent(variable, elements, core, periods, warnings)
                )
            if is_off and is_kept:
                masses[own[1:].min() :] *= total
            parts.append(own)
        random += [(elements, source)] * bool(elements)
    for place, line in core.infinite.items():
        if place[0] != "ranges":
            _check_infinite(Element(*place), Element(*place).in_core(core), line, core)

    maximise = bool(core.maximise) if sense is None else sense == "max"
    if core.maximise is not None and core.maximise != maximise:
        warnings.append(f"--sense {sense} overrides the OBJSENSE of {core.path}.")
    builder = _builder(core, periods)
    for elements, source in random:
        for element in (own for own in elements if own.kind == "entry"):
            _check_order(element.row, element.column, core, periods)
        builder.make_random([_slot(element, core) for element in elements], source)
    why = "" if sense or core.maximise is not None else " (no OBJSENSE; see --sense)"
    names = ", ".join(files[role].name for role in ("core", "time", "stoch"))
    origin = f"Read {names}, {'maximised' if maximise else 'minimised'}{why}."
    program = builder.build(maximise=maximise, origin=origin, warnings=warnings)
    return Problem(program, periods, parts, masses)


def _varying(
    variable: Variable, total: float, core: Core, periods: Periods
) -> tuple[list[Element], Source, Source]:
    """The numbers that it makes random, and their source: in rising order, and in the file's."""
    written = _source(variable, total, core)
    source = (
        Discrete.of(written.table, written.probabilities)
        if isinstance(written, Discrete)
        else written
    )
    for k, (element, line) in enumerate(variable.elements.items()):
        core.infinite.pop(element, None)
        values = source.table[:, k] if isinstance(source, Discrete) else np.zeros(1)
        for value in (values.min(), values.max()):
            _check_infinite(element, value, line, core)
    kept, elements = _fix_constants(variable, source, core, periods), list(variable.elements)
    source, written = (
        own.only(kept) if isinstance(own, Discrete) else own for own in (source, written)
    )
    return [elements[k] for k in kept], source, written


def _check_infinite(element: Element, value: float, line: Line, core: Core) -> None:
    """An infinite number that is no placeholder can only say that there is no limit."""
    side = core.rows[element.row] if element.kind == "rhs" else element.kind
    no_limit = ("L", "upper") if value > 0 else ("G", "lower")
    is_unused = element.row != core.objective and core.rows.get(element.row) == "N"
    if math.isinf(value) and side not in no_limit and not is_unused:
        raise line.error(
            f"{element} is infinite ({INFINITE:g} or more in size), which can only mean that there "
            "is no limit. Give it a finite value, in every scenario."
        )


def _source(variable: Variable, total: float, core: Core) -> Source:
    if variable.law != "DISCRETE":
        return Continuous(
            variable.law == "NORMAL", variable.location, variable.scale, len(variable.elements)
        )
    position = {element: k for k, element in enumerate(variable.elements)}
    in_core = np.array([element.in_core(core) for element in position])
    table = np.empty((len(variable.outcomes), len(position)))
    for k, outcome in enumerate(variable.outcomes):
        table[k] = in_core if outcome.parent is None else table[outcome.parent]
        table[k, [position[element] for element in outcome.changes]] = list(
            outcome.changes.values()
        )
    probabilities = np.array([outcome.probability for outcome in variable.outcomes])
    return Discrete(table, probabilities / total)


def _total(variable: Variable) -> float:
    """Of its probabilities, if that is 1 but for their rounding."""
    probabilities = np.array([outcome.probability for outcome in variable.outcomes] or [1.0])
    total, digit = float(probabilities.sum()), last_digit(probabilities, noise=1e-14)
    if abs(total - 1) > min(max(len(probabilities) * digit, 1e-4), MOST_ROUNDING):
        raise variable.line.error(
            f"the probabilities that begin here sum to {total:.6g}, not to 1."
        )
    return total


def _fix_constants(variable: Variable, source: Source, core: Core, periods: Periods) -> list[int]:
    """Write first-stage values into the core, and return the positions of the other elements.

    Scenario files often restate the first stage, which is harmless if all scenarios agree. Those
    of many stages may restate the whole core, so there every constant goes back to it.
    """
    others = []
    for k, (element, line) in enumerate(variable.elements.items()):
        stage = periods.rows[element.row] if element.row else periods.columns[element.column]
        is_later = stage or element.row == core.objective
        varies = (
            not isinstance(source, Discrete) or (source.table[:, k] != source.table[0, k]).any()
        )
        if is_later and (varies or len(periods.names) == 2):
            others.append(k)
            continue
        if varies or not isinstance(source, Discrete):
            raise line.error(f"{element} belongs to the first stage, which cannot be random.")
        value = float(source.table[0, k])
        if element.kind == "entry":
            core.columns[element.column][element.row] = value
        else:
            getattr(core, element.kind)[element.row or element.column] = value
    return others


def _slot(element: Element, core: Core) -> tuple[str, str, str]:
    if element.row != core.objective:
        return element
    return ("cost" if element.kind == "entry" else "offset", "", element.column)


def _limits(kind: str, extent: float | None) -> tuple[float, float]:
    """A row's lower and upper limits, measured from its right-hand side."""
    if extent is None:
        return {"L": (-math.inf, 0.0), "G": (0.0, math.inf), "E": (0.0, 0.0)}[kind]
    is_below = kind == "L" or (kind == "E" and extent < 0)
    return (-abs(extent), 0.0) if is_below else (0.0, abs(extent))


def _check_order(row: str, column: str, core: Core, periods: Periods) -> None:
    own, later = periods.rows[row], periods.columns[column]
    if later > own and core.rows[row] != "N":
        raise InputError(
            f"{periods.path}: the row {row!r} of stage {own + 1} holds the column {column!r} of "
            f"stage {later + 1}. Check where that period begins."
        )


def _builder(core: Core, periods: Periods) -> ProgramBuilder:
    builder = ProgramBuilder(offset=core.rhs.get(core.objective or "", 0.0))
    for row, kind in core.rows.items():
        if kind != "N":
            limits = _limits(kind, core.ranges.get(row))
            builder.add_row(row, core.rhs.get(row, 0.0), *limits, later=periods.rows[row] > 0)
    for column, entries in core.columns.items():
        later = periods.columns[column] > 0
        constraints = {
            row: value for row, value in entries.items() if core.rows[row] != "N" and value
        }
        for row in constraints:
            _check_order(row, column, core, periods)
        lower, upper = core.lower.get(column, 0.0), core.upper.get(column, math.inf)
        if lower > upper and not later:
            raise InputError(f"{core.path}: {column!r} has the bounds {lower:g} and {upper:g}.")
        cost = entries.get(core.objective or "", 0.0)
        builder.add_column(
            column, cost, constraints, (lower, upper), later=later, integer=column in core.integers
        )
    if len(set(periods.columns.values())) < len(periods.names):
        raise InputError(f"{periods.path}: each stage needs at least one column.")
    return builder
