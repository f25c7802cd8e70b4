"""The gap estimates of one replication, and the check that they are in order.

G1 is the candidate's gap in the SAA problem of the full sample. G2 and G4 take the mean optimal
value of its halves and of its quarters instead. Always 0 <= G1 <= G2 <= G4.
"""

from collections.abc import Sequence

import numpy as np

from jackgap.arrays import Floats
from jackgap.precision import allowance
from jackgap.replication.plan import OPTIMA, SPLIT_COLUMNS


def gap_steps(
    columns: Sequence[str], rows: Floats, maximise: bool, *, split: bool = False
) -> Floats:
    """Return G1, G2 - G1 and G4 - G2 along a new first axis. Levels that were not solved give 0."""

    def mean(names: Sequence[str]) -> Floats:
        return sum((rows[..., columns.index(name)] for name in names), np.zeros(())) / len(names)

    finer = [[name] for name in SPLIT_COLUMNS] if split else [OPTIMA[1:3], OPTIMA[3:]]
    groups = [("candidate",), ("full",), *finer]
    levels = [mean(group) for group in groups if group[0] in columns]
    steps = np.zeros((3, *rows.shape[:-1]))
    for k in range(len(levels) - 1):
        steps[k] = levels[k + 1] - levels[k] if maximise else levels[k] - levels[k + 1]
    return steps


def first_disorder(
    columns: Sequence[str], rows: Floats, maximise: bool, tolerance: float
) -> tuple[int, str] | None:
    """Find the first row that breaks 0 <= G1 <= G2 <= G4 beyond the solver's error, and say how."""
    values = [rows[:, columns.index(name)] for name in ("candidate", *OPTIMA) if name in columns]
    allowed = allowance(tolerance, *values, slack=rows[:, columns.index("slack")])
    for split in (False, True)[: 1 + (SPLIT_COLUMNS[0] in columns)]:
        steps = gap_steps(columns, rows, maximise, split=split)
        sound = (steps >= -allowed).all(axis=0) & np.isfinite(allowed)
        if not sound.all():
            row = int(np.argmin(sound))
            if not np.isfinite(steps[:, row]).all():
                return row, "a value is not a finite number"
            level = int(np.argmin(steps[:, row]))
            better, worse = [
                ("the candidate", "the optimal value"),
                ("the full problem", "the mean of its halves"),
                ("the mean of the halves", "the mean of the quarters"),
            ][level]
            return row, f"{better} beats {worse} by {-steps[level, row]:.3g}, which cannot happen"
    return None
