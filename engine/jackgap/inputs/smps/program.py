"""Put the three files together as one two-stage program."""

import math
from pathlib import Path

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.inputs.smps.core import Core, read_core
from jackgap.inputs.smps.lines import Line
from jackgap.inputs.smps.locate import locate
from jackgap.inputs.smps.periods import SecondStage, read_periods
from jackgap.inputs.smps.stoch import Element, Variable, read_stoch
from jackgap.models.two_stage.program import Program, ProgramBuilder
from jackgap.models.two_stage.randomness import Continuous, Discrete, Source
from jackgap.precision import INFINITE, last_digit

#: No number of rounded probabilities excuses a larger error in their sum.
MOST_ROUNDING = 0.011


def read_smps(path: Path, stoch: Path | None = None, sense: str | None = None) -> Program:
    files = locate(path, stoch)
    core = read_core(files["core"])
    second = read_periods(files["time"], core)
    variables = read_stoch(files["stoch"], core)
    warnings, random = list(core.warnings), []
    for variable in variables:
        elements, source = list(variable.elements), _source(variable, core, warnings)
        for k, (element, line) in enumerate(variable.elements.items()):
            core.infinite.pop(element, None)
            values = source.table[:, k] if isinstance(source, Discrete) else np.zeros(1)
            for value in (values.min(), values.max()):
                _check_infinite(element, value, line, core)
        varying = _fix_first_stage(variable, source, core, second)
        if varying:
            kept = source.only(varying) if isinstance(source, Discrete) else source
            random.append(([elements[k] for k in varying], kept))
    for place, line in core.infinite.items():
        if place[0] != "ranges":
            _check_infinite(Element(*place), Element(*place).in_core(core), line, core)

    maximise = bool(core.maximise) if sense is None else sense == "max"
    if core.maximise is not None and core.maximise != maximise:
        warnings.append(f"--sense {sense} overrides the OBJSENSE of {core.path}.")
    builder = _builder(core, second, files["time"])
    for elements, source in random:
        builder.make_random([_slot(element, core) for element in elements], source)
    why = "" if sense or core.maximise is not None else " (no OBJSENSE; see --sense)"
    names = ", ".join(files[role].name for role in ("core", "time", "stoch"))
    origin = f"Read {names}, {'maximised' if maximise else 'minimised'}{why}."
    return builder.build(maximise=maximise, origin=origin, warnings=warnings)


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


def _source(variable: Variable, core: Core, warnings: list[str]) -> Source:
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
    return Discrete.of(table, _normalised(probabilities, variable, warnings))


def _normalised(probabilities: Floats, variable: Variable, warnings: list[str]) -> Floats:
    total, line = float(probabilities.sum()), variable.line
    digit = last_digit(probabilities, noise=1e-14)
    if abs(total - 1) > min(max(len(probabilities) * digit, 1e-4), MOST_ROUNDING):
        raise line.error(f"the probabilities that begin here sum to {total:.6g}, not to 1.")
    if abs(total - 1) > 1e-9:
        warnings.append(
            str(line.error(f"the probabilities sum to {total:.10g}, and were normalised."))
        )
    return probabilities / total


def _fix_first_stage(
    variable: Variable, source: Source, core: Core, second: SecondStage
) -> list[int]:
    """Write first-stage values into the core, and return the positions of the other elements.

    Scenario files often restate the first stage, which is harmless if all scenarios agree.
    """
    others = []
    for k, (element, line) in enumerate(variable.elements.items()):
        in_later_row = element.row in second.rows or element.row == core.objective
        if in_later_row if element.row else element.column in second.columns:
            others.append(k)
            continue
        if not isinstance(source, Discrete) or (source.table[:, k] != source.table[0, k]).any():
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


def _builder(core: Core, second: SecondStage, time_file: Path) -> ProgramBuilder:
    builder = ProgramBuilder(offset=core.rhs.get(core.objective or "", 0.0))
    for row, kind in core.rows.items():
        if kind != "N":
            limits = _limits(kind, core.ranges.get(row))
            builder.add_row(row, core.rhs.get(row, 0.0), *limits, later=row in second.rows)
    for column, entries in core.columns.items():
        later = column in second.columns
        constraints = {
            row: value for row, value in entries.items() if core.rows[row] != "N" and value
        }
        for row in (row for row in constraints if later and row not in second.rows):
            raise InputError(
                f"{time_file}: the first-stage row {row!r} holds the second-stage column "
                f"{column!r}. Check where the second period begins."
            )
        lower, upper = core.lower.get(column, 0.0), core.upper.get(column, math.inf)
        if lower > upper and not later:
            raise InputError(f"{core.path}: {column!r} has the bounds {lower:g} and {upper:g}.")
        cost = entries.get(core.objective or "", 0.0)
        builder.add_column(
            column, cost, constraints, (lower, upper), later=later, integer=column in core.integers
        )
    if not 0 < len(second.columns) < len(core.columns):
        raise InputError(f"{time_file}: each of the two stages needs at least one column.")
    return builder
