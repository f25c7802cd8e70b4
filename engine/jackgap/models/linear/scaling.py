"""Scale a program's rows, columns and objective to sizes that solvers can be trusted with.

Their tolerances are absolute: a cost or a demand of 1e-8 is as good as none, however much of it is
bought. The method is the least-squares scaling of Curtis and Reid (1972). Every factor is a power
of 2, so the program stays exactly the same one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.highs import LARGEST_ENTRY, SMALLEST_ENTRY
from jackgap.models.linear.blocks import RandomArray
from jackgap.models.linear.program import Program, Units
from jackgap.models.linear.randomness import Discrete

#: The kinds of number. The last two are the *sides*: of a constraint, and of a variable.
ENTRY, COST, RHS, BOUND = range(4)
#: For each kind of number, the sizes between which it is safe, as powers of 2.
SAFE = np.log2([(1e-4, 1e5), (1e-3, 1e8), (1e-3, 1e8), (1e-3, 1e8)])
#: A number that lies more than so many powers of 2 outside them gets a warning.
WARNING_EXCESS = 7
#: From so many on, it is refused.
REFUSAL_EXCESS = 20
#: A term that can come to no more than this is the residue of some program's rounding.
NEGLIGIBLE = 1e-7
#: The rounds of reweighted least squares.
REWEIGHTINGS = 8
#: The compiled solver's tolerance grows with the largest side, so none may dwarf the others.
MAX_SIDE_RATIO = 1e6


@dataclass(frozen=True)
class Magnitudes:
    """The sizes of a program's finite numbers other than 0. A random one gives its two extremes.

    The objective is the row before last. A variable's bound is in the last row, and a right-hand
    side in the last column; the units of both are 1.
    """

    kinds: Indices
    rows: Indices
    columns: Indices
    sizes: Floats
    #: A side that leaves 0 feasible. It may well be huge, and stand for infinity.
    is_loose: NDArray[np.bool_]

    def logs(self, rows: Floats, columns: Floats) -> Floats:
        """Return the sizes' logarithms after scaling, given those of the scale factors."""
        column_logs = np.where(self.kinds == BOUND, -1, 1) * columns[self.columns]
        return np.log2(self.sizes) + column_logs - rows[self.rows]

    def excess(self, logs: Floats) -> Floats:
        """Return how many powers of 2 each number lies outside the safe sizes."""
        least, most = SAFE[self.kinds].T
        return np.maximum(least - logs, np.where(self.is_loose, 0.0, logs - most)).clip(0)


def _magnitudes(p: Program) -> Magnitudes:
    """List the program's numbers, with the kind and the place of each."""
    m, n = len(p.row_names), len(p.column_names)
    random = np.hstack([np.empty((2, 0)), *(source.extremes for source in p.sources)])
    fixed = np.empty(0, np.int64)
    ranges = [RandomArray(side, fixed, fixed) for side in (p.below, p.above)]
    rows, columns = np.arange(m), np.arange(n)
    is_loose = np.where(p.rhs.base < 0, p.above == np.inf, p.below == -np.inf)
    pieces = []
    places: list[tuple[int, RandomArray, Any, Any, Any]] = [
        (ENTRY, p.entry, p.entry_rows, p.entry_columns, False),
        (COST, p.cost, m, columns, False),
        (RHS, p.rhs, rows, n, is_loose),
        *((RHS, side, rows, n, True) for side in ranges),
        (BOUND, p.lower, m + 1, columns, p.lower.base <= 0),
        (BOUND, p.upper, m + 1, columns, p.upper.base >= 0),
    ]
    for kind, array, i, j, loose in places:
        fields = np.broadcast_arrays(kind, i, j, np.abs(array.base), loose)
        is_fixed = np.ones(len(array.base), dtype=bool)
        is_fixed[array.positions] = False
        pieces.append([field[is_fixed] for field in fields])
        for extreme in random:
            pieces.append([field[array.positions] for field in fields])
            pieces[-1][3] = extreme[array.columns]
    whole = [np.concatenate(field) for field in zip(*pieces, strict=True)]
    return Magnitudes(*(field[np.isfinite(whole[3]) & (whole[3] > 0)] for field in whole))


def _is_negligible(
    p: Program, numbers: Magnitudes, logs: Floats, column_logs: Floats
) -> np.ndarray:
    """Mark the numbers whose terms are too small to matter.

    A column without bounds is taken to reach a hundred times the largest side.
    """
    sizes, is_side = np.exp2(logs), numbers.kinds >= RHS
    reach = np.maximum(np.abs(p.lower.base), np.abs(p.upper.base)) / np.exp2(column_logs[:-1])
    reach[np.append(p.lower.positions, p.upper.positions)] = np.inf
    reach[np.isinf(reach)] = 100 * sizes[is_side].max(initial=1.0)
    is_small = sizes * np.append(reach, 1e3)[np.where(is_side, -1, numbers.columns)] <= NEGLIGIBLE
    # Where all costs, or all sides, are that small, they are all that matters.
    for is_kind in (numbers.kinds == COST, is_side):
        is_small[is_kind] &= not is_small[is_kind].all()
    return is_small


def _is_residue(numbers: Magnitudes) -> np.ndarray:
    """Mark each entry below the last digit of the largest in its row, and of that in its column."""
    is_residue = numbers.kinds == ENTRY
    sizes = numbers.sizes * is_residue
    for places in (numbers.rows, numbers.columns):
        largest = np.zeros(places.max(initial=0) + 1)
        np.maximum.at(largest, places, sizes)
        is_residue &= sizes <= 1e-15 * largest[places]
    return is_residue


def _equilibrate(p: Program, numbers: Magnitudes) -> tuple[Floats, Floats]:
    """Return the logarithms of the row and column factors that bring the entries nearest to 1.

    This is Curtis and Reid's least squares. Costs and sides only decide what that leaves open.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import lsqr

    m, n, count = len(p.row_names), len(p.column_names), len(numbers.sizes)
    is_free = np.concatenate([np.ones(m + 1, bool), [False], ~p.integer, [False]])
    places = np.append(numbers.rows, m + 2 + numbers.columns)
    signs = np.append(np.ones(count), np.where(numbers.kinds == BOUND, 1, -1)) * is_free[places]
    at, targets = (np.tile(np.arange(count), 2), places), np.log2(numbers.sizes)
    system = coo_array((signs, at), shape=(count, m + n + 3)).tocsr()
    weights = plain = np.where(numbers.kinds == ENTRY, 1.0, 0.03)
    for _ in range(REWEIGHTINGS):
        logs = lsqr(system * weights[:, None], weights * targets, 0, 1e-9, 1e-9, iter_lim=2000)[0]
        # An entry that stays tiny may be a residue, which must not pull the others along.
        weights = plain / np.maximum(1.0, (system @ logs - targets) / 3)
    rows, columns = np.split(logs.round(), [m + 2])
    # A large number is far safer than a small one, so lift the least side, then the least cost.
    if not p.integer.any():
        lift = np.floor(numbers.logs(rows, columns)[numbers.kinds >= RHS].min(initial=0))
        rows[:-1] += lift
        columns[:-1] += lift
    rows[m] += np.floor(numbers.logs(rows, columns)[numbers.kinds == COST].min(initial=0))
    return rows, columns


def _describe(p: Program, numbers: Magnitudes, k: int) -> str:
    """Name number ``k``, for a message."""
    row, column = [*p.row_names, "", ""][numbers.rows[k]], [*p.column_names, ""][numbers.columns[k]]
    what = [
        f"the entry of column {column!r} in row {row!r}",
        f"the cost of {column!r}",
        f"a right-hand side of row {row!r}",
        f"a bound on {column!r}",
    ][numbers.kinds[k]]
    return f"{what}, of size {numbers.sizes[k]:g},"


def _rescale(p: Program, rows: Floats, objective: float, columns: Floats) -> Program:
    """Return the program in these units for its rows, its objective and its columns."""
    units = {
        "cost": objective / columns,
        "offset": np.array([objective]),
        "lower": columns,
        "upper": columns,
        "rhs": rows,
        "entry": rows[p.entry_rows] / columns[p.entry_columns],
    }
    scenario, parts = np.ones(len(p.random_names)), {}
    for name, unit in units.items():
        part = getattr(p, name)
        scenario[part.columns] = unit[part.positions]
        parts[name] = replace(part, base=part.base / unit)
    sides = {"below": p.below / rows, "above": p.above / rows}
    return replace(p, **parts, **sides, units=Units(columns, rows, scenario, objective))  # type: ignore[arg-type]


@dataclass(frozen=True)
class ScaledProgram:
    """A program in safe units, and what scaling found out about it.

    ``program`` expects scaled scenarios, though its sources still draw in the original units.
    """

    program: Program
    #: Its numbers are all safe and finite, and no side dwarfs the others.
    is_well_scaled: bool
    #: Roughly the most that the objective comes to, in the written units.
    objective_size: float
    warnings: list[str]


def scale_program(p: Program) -> ScaledProgram:
    """Scale a program unless it is safe as written. Refuse one that no scaling makes safe."""
    numbers, (m, n) = _magnitudes(p), (len(p.row_names), len(p.column_names))

    def measure(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Return each number's logarithm under these factors, and how far it is from safe."""
        logs = numbers.logs(rows, columns)
        excess = numbers.excess(logs)
        is_lost = (logs <= np.log2(SMALLEST_ENTRY)) | (logs >= np.log2(LARGEST_ENTRY))
        excess[is_lost & (numbers.kinds == ENTRY)] += REFUSAL_EXCESS
        return logs, np.where(_is_negligible(p, numbers, logs, columns), 0.0, excess)

    logs, excess = measure(np.zeros(m + 2), np.zeros(n + 1))
    # A residue beside a huge bound could matter in theory. It gets a warning, but no refusal.
    # So does a prohibitive cost, which HiGHS takes as it is.
    is_usual = _is_residue(numbers) | (numbers.kinds == COST) & (logs > 0) & (logs < 60)
    program, excess = p, np.where(is_usual, excess.clip(0, WARNING_EXCESS + 1), excess)
    if excess.any():
        rows, columns = _equilibrate(p, numbers)
        other_logs, other_excess = measure(rows, columns)
        if other_excess.max() <= WARNING_EXCESS * (excess.max() > WARNING_EXCESS):
            program = _rescale(p, np.exp2(rows[:m]), float(np.exp2(rows[m])), np.exp2(columns[:n]))
            logs, excess = other_logs, other_excess
    warnings = []
    if excess.max(initial=0) > WARNING_EXCESS:
        problem = (
            f"{_describe(p, numbers, int(excess.argmax()))} is so far from the other numbers "
            "that no choice of units suits them all"
        )
        advice = "Bring it nearer to them, or if it is a rounding error, make it 0."
        if excess.max() >= REFUSAL_EXCESS:
            raise InputError(f"{problem}, and solvers would lose it. {advice}")
        warnings.append(f"{problem[0].upper()}{problem[1:]}, so solves may be inexact. {advice}")
    sides, costs = (
        np.exp2(logs[is_kind]) for is_kind in (numbers.kinds >= RHS, numbers.kinds == COST)
    )
    is_even = sides.max(initial=1) <= MAX_SIDE_RATIO * max(1.0, sides.min(initial=np.inf))
    is_finite = all(np.isfinite(s.table).all() for s in p.sources if isinstance(s, Discrete))
    return ScaledProgram(
        program,
        is_well_scaled=bool(
            is_even and is_finite and numbers.excess(logs).max(initial=0) <= WARNING_EXCESS
        ),
        objective_size=costs.max(initial=1) * sides.max(initial=1) * program.units.objective,
        warnings=warnings,
    )
