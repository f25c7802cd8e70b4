"""Assemble an SMPS problem's core, time and stoch files into one `Program`."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.inputs.programs import rounding_remark
from jackgap.inputs.smps.core import Core, read_core
from jackgap.inputs.smps.lines import MpsLine
from jackgap.inputs.smps.locate import locate
from jackgap.inputs.smps.observation import build_tree, stage_of_independent
from jackgap.inputs.smps.periods import Periods, read_periods
from jackgap.inputs.smps.stoch import CoreElement, RandomVector, read_stoch
from jackgap.models.linear.program import Program, ProgramBuilder
from jackgap.models.linear.randomness import Continuous, Discrete, Source
from jackgap.models.multistage.process import branch_stages_at
from jackgap.precision import INFINITE, last_digit

#: The largest error in a sum of probabilities that rounding can excuse.
MAX_ROUNDING = 0.011
#: With more than two stages, an error up to this stays in the weights of the later stages' costs.
#: It is too small to matter to a decision, and the published optima have it.
KEPT_ROUNDING = 1e-4


class SmpsProblem(NamedTuple):
    """A stochastic program read from SMPS, with its stages and the shape of its scenario tree."""

    program: Program
    periods: Periods
    #: With more than two stages: for each random source, the stages at which its outcomes branch.
    parts: list[Indices]
    #: The sum of the probabilities of each stage's nodes.
    masses: Floats


def read_smps(path: Path, stoch: Path | None = None, sense: str | None = None) -> SmpsProblem:
    """Read an SMPS problem. ``stoch`` picks a stoch file, and ``sense`` overrides OBJSENSE."""
    files = locate(path, stoch)
    core = read_core(files["core"])
    periods = read_periods(files["time"], core)
    vectors = read_stoch(files["stoch"], core)
    random, parts = [], []
    is_multistage, masses = len(periods.names) > 2, np.ones(len(periods.names))
    for vector in vectors:
        total = _total_probability(vector)
        is_kept = is_multistage and abs(total - 1) <= KEPT_ROUNDING
        if remark := rounding_remark(total, is_normalised=not is_kept):
            core.warn(vector.line, remark)
        elements, source, written = _random_part(vector, total, core, periods)
        if is_multistage and elements:
            if vector.is_tree and isinstance(written, Discrete):
                source, branching = build_tree(vector, elements, written, core, periods)
            else:
                stage = stage_of_independent(vector, elements, core, periods)
                branching = branch_stages_at(source, stage)
            if remark and is_kept:
                masses[branching[1:].min() :] *= total
            parts.append(branching)
        random += [(elements, source)] * bool(elements)
    for place, line in core.infinite.items():
        if (element := CoreElement(*place)).kind != "ranges":
            _check_infinite(element, element.in_core(core), line, core)

    maximise = bool(core.maximise) if sense is None else sense == "max"
    if core.maximise is not None and core.maximise != maximise:
        core.warnings.append(f"--sense {sense} overrides the OBJSENSE of {core.path}.")
    builder = _build_core(core, periods)
    for elements, source in random:
        for element in (element for element in elements if element.kind == "entry"):
            _check_order(element.row, element.column, core, periods)
        builder.make_random([_slot(element, core) for element in elements], source)
    why = "" if sense or core.maximise is not None else " (no OBJSENSE; see --sense)"
    names = ", ".join(files[role].name for role in ("core", "time", "stoch"))
    origin = f"Read {names}, {'maximised' if maximise else 'minimised'}{why}."
    program = builder.build(maximise=maximise, origin=origin, warnings=core.warnings)
    return SmpsProblem(program, periods, parts, masses)


def _random_part(
    vector: RandomVector, total: float, core: Core, periods: Periods
) -> tuple[list[CoreElement], Source, Source]:
    """Return a vector's random elements, and their source both sorted and in the file's order."""
    source = written = _source(vector, total, core)
    if isinstance(written, Discrete):
        source = Discrete.of(written.table, written.probabilities)
    for k, (element, line) in enumerate(vector.elements.items()):
        core.infinite.pop(element, None)
        values = source.table[:, k] if isinstance(source, Discrete) else np.zeros(1)
        for value in (values.min(), values.max()):
            _check_infinite(element, value, line, core)
    kept, elements = _fix_constants(vector, source, core, periods), list(vector.elements)
    if isinstance(source, Discrete) and isinstance(written, Discrete):
        source, written = source.only(kept), written.only(kept)
    return [elements[k] for k in kept], source, written


def _check_infinite(element: CoreElement, value: float, line: MpsLine, core: Core) -> None:
    """Refuse an infinite number, unless it means that a bound or a constraint is absent."""
    side = core.rows[element.row] if element.kind == "rhs" else element.kind
    unbounded = ("L", "upper") if value > 0 else ("G", "lower")
    is_unused = element.row != core.objective and core.rows.get(element.row) == "N"
    if math.isinf(value) and side not in unbounded and not is_unused:
        raise line.error(
            f"{element} is infinite ({INFINITE:g} or more in size), which can only mean that there "
            "is no bound. Give it a finite value, in every scenario."
        )


def _source(vector: RandomVector, total: float, core: Core) -> Source:
    """Build the distribution of a random vector, with its probabilities divided by ``total``."""
    if vector.law != "DISCRETE":
        return Continuous(
            vector.law == "NORMAL", vector.location, vector.scale, len(vector.elements)
        )
    position = {element: k for k, element in enumerate(vector.elements)}
    in_core = np.array([element.in_core(core) for element in position])
    table = np.empty((len(vector.outcomes), len(position)))
    for k, outcome in enumerate(vector.outcomes):
        table[k] = in_core if outcome.parent is None else table[outcome.parent]
        table[k, [position[element] for element in outcome.changes]] = list(
            outcome.changes.values()
        )
    probabilities = np.array([outcome.probability for outcome in vector.outcomes])
    return Discrete(table, probabilities / total)


def _total_probability(vector: RandomVector) -> float:
    """Sum a vector's probabilities, and refuse a sum that rounding cannot explain."""
    probabilities = np.array([outcome.probability for outcome in vector.outcomes] or [1.0])
    total, digit = float(probabilities.sum()), last_digit(probabilities, noise=1e-14)
    if abs(total - 1) > min(max(len(probabilities) * digit, 1e-4), MAX_ROUNDING):
        raise vector.line.error(f"the probabilities that begin here sum to {total:.6g}, not to 1.")
    return total


def _fix_constants(vector: RandomVector, source: Source, core: Core, periods: Periods) -> list[int]:
    """Write first-stage values into the core, and return the positions of the other elements.

    Scenario files often restate the first stage, which is harmless if all scenarios agree. Those
    of many stages may restate the whole core, so there every constant goes back to it.
    """
    others = []
    for k, (element, line) in enumerate(vector.elements.items()):
        stage = periods.rows[element.row] if element.row else periods.columns[element.column]
        is_later = stage or element.row == core.objective
        values = source.table[:, k] if isinstance(source, Discrete) else np.empty(0)
        varies = not len(values) or (values != values[0]).any()
        if is_later and (varies or len(periods.names) == 2):
            others.append(k)
            continue
        if varies:
            raise line.error(f"{element} belongs to the first stage, which cannot be random.")
        value = float(values[0])
        if element.kind == "entry":
            core.columns[element.column][element.row] = value
        else:
            getattr(core, element.kind)[element.row or element.column] = value
    return others


def _slot(element: CoreElement, core: Core) -> tuple[str, str, str]:
    """Translate an element into the address that `ProgramBuilder.make_random` takes."""
    if element.row != core.objective:
        return element
    return ("cost" if element.kind == "entry" else "offset", "", element.column)


def _row_bounds(kind: str, extent: float | None) -> tuple[float, float]:
    """Return a row's lower and upper bounds, measured from its right-hand side."""
    if extent is None:
        return {"L": (-math.inf, 0.0), "G": (0.0, math.inf), "E": (0.0, 0.0)}[kind]
    is_below = kind == "L" or (kind == "E" and extent < 0)
    return (-abs(extent), 0.0) if is_below else (0.0, abs(extent))


def _check_order(row: str, column: str, core: Core, periods: Periods) -> None:
    """Refuse a constraint on a column of a later stage, which would anticipate the future."""
    row_stage, column_stage = periods.rows[row], periods.columns[column]
    if column_stage > row_stage and core.rows[row] != "N":
        raise InputError(
            f"{periods.path}: the row {row!r} of stage {row_stage + 1} holds the column "
            f"{column!r} of stage {column_stage + 1}. Check where that period begins."
        )


def _build_core(core: Core, periods: Periods) -> ProgramBuilder:
    """Put the core's rows and columns into a builder, marking those after the first stage."""
    builder = ProgramBuilder(offset=core.rhs.get(core.objective or "", 0.0))
    for row, kind in core.rows.items():
        if kind != "N":
            bounds = _row_bounds(kind, core.ranges.get(row))
            builder.add_row(row, core.rhs.get(row, 0.0), *bounds, later=periods.rows[row] > 0)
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
