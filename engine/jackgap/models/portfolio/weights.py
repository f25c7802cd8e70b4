"""Portfolio weights that sum to 1: their bounds, and the repair of their rounding errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models import risk
from jackgap.precision import last_digit

#: The error that a solver may leave in a weight, which is repaired without a note.
ROUNDING_ERROR = 1e-9
#: The error that an exported file may have in a weight, which is repaired with a note.
EXPORT_ERROR = 1e-4
#: No number of rounded weights excuses a larger error in their sum.
MAX_ROUNDING = 0.02
#: The name of the riskless asset.
CASH = "cash"
#: The names of the decisions that CVaR and mean-variance have beside the weights.
AUXILIARY_NAMES = THRESHOLD, CENTRE = risk.THRESHOLD, "(mean return)"


@dataclass(frozen=True)
class Bounds:
    """The lower and upper bound on each asset's weight."""

    names: Sequence[str]
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        # Without short positions, a cap above 1 can only be meant as percent.
        largest = np.inf if self.allows_shorts else 1
        for name, least, most in zip(self.names, self.lower, self.upper, strict=True):
            if not least <= most <= largest:
                raise InputError(
                    f"the weight of {name!r} is bounded by {least:g} and {most:g}. Give fractions, "
                    "with --min-weight at most --max-weight, and without short positions at most 1."
                )
        if self.lower.sum() > 1 + 1e-12:
            raise InputError(f"--min-weight sums to {self.lower.sum():g}. It can be at most 1.")
        if self.upper.sum() < 1 - 1e-12:
            raise InputError(f"--max-weight sums to {self.upper.sum():g}. It must be at least 1.")

    @property
    def allows_shorts(self) -> bool:
        return bool(self.lower.min() < 0)

    @property
    def reach(self) -> Floats:
        """The upper bounds, where those are finite, and else the most that the lower ones allow."""
        return np.where(np.isfinite(self.upper), self.upper, self.lower + (1 - self.lower.sum()))

    def repair(self, x: Floats) -> Floats:
        """Move nearly feasible weights to feasible ones, with no new holding if possible."""
        x = np.clip(x, self.lower, self.upper)
        for eligible in (x != 0, np.ones(len(x), dtype=bool)):
            if abs(missing := 1 - x.sum()) < 1e-15:
                break
            room = (self.reach - x if missing > 0 else x - self.lower) * eligible
            if room.sum() > 0:
                x = x + np.sign(missing) * room * min(1.0, abs(missing) / room.sum())
        return np.clip(x, self.lower, self.upper)

    def snap(self, x: Floats) -> Floats:
        """Snap weights to the bounds that they nearly meet, as an interior-point solution needs."""
        snapped = np.where(self.upper - x < ROUNDING_ERROR, self.upper, x)
        x = np.where(x - self.lower < ROUNDING_ERROR, self.lower, snapped)
        freest = np.minimum(x - self.lower, self.upper - x).argmax()
        x[freest] = min(max(x[freest] + 1 - x.sum(), self.lower[freest]), self.upper[freest])
        return x

    def optimality_bound(self, x: Floats, gradient: Floats, penalty: float = 0.0) -> float:
        """Bound ``gradient . d - penalty |d|^2`` over the feasible moves d from ``x``.

        With no penalty that is the gain on a tangent plane, which no concave function beats.
        """
        order = np.argsort(-gradient)
        room = (self.reach - self.lower)[order]
        bought = np.clip(1 - self.lower.sum() - (np.cumsum(room) - room), 0, room)
        linear = float(gradient[order] @ (self.lower[order] + bought - x[order]))
        if not penalty:
            return linear
        # Any multiplier of the weights' sum gives a bound; the freest asset's is nearly the best.
        excess = gradient - gradient[np.argmax(np.minimum(x - self.lower, self.upper - x))]
        moves = np.clip(excess / (2 * penalty), self.lower - x, self.upper - x)
        return min(linear, float(excess @ moves - penalty * moves @ moves))

    def check_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        """Normalise a user's candidate and repair it to lie within the bounds, or refuse it.

        Returns the weights, and a note for each repair.
        """
        allowance = _rounding_allowance(x / 100 if x.sum() > 50 else x)
        x, notes = normalise_weights(x, self.names, "candidate", may_be_short=self.allows_shorts)
        outside = np.maximum(self.lower - x, x - self.upper)
        worst = int(np.argmax(outside))
        # Rescaling rounded weights may push one that sat on its bound a little past it.
        if outside[worst] > EXPORT_ERROR + (allowance * abs(x[worst]) if notes else 0.0):
            raise InputError(
                f"the candidate gives {self.names[worst]!r} a weight of {x[worst]:g}, outside its "
                f"bounds of {self.lower[worst]:g} and {self.reach[worst]:g} by "
                f"{outside[worst]:.3g}. Change it, or "
                f"--{'min' if x[worst] < self.lower[worst] else 'max'}-weight."
            )
        if outside[worst] > ROUNDING_ERROR:
            notes.append(
                f"The candidate was moved by {outside[worst]:.1g} to lie within its bounds."
            )
        return self.repair(x), notes


def _rounding_allowance(x: Floats) -> float:
    """Return how far from 1 the weights' sum can be, given the decimals they were written with."""
    return min(max(np.count_nonzero(x) * 0.5 * last_digit(x), EXPORT_ERROR), MAX_ROUNDING)


def normalise_weights(
    x: Floats, names: Sequence[str], what: str, *, may_be_short: bool
) -> tuple[Floats, list[str]]:
    """Rescale fractions that sum to 1, or percentages to 100, up to rounding. Refuse others.

    Returns weights that sum to 1 exactly, and a note for each repair.
    """
    notes, given_sum = [], x.sum()
    if 50 < given_sum < 150:
        x = x / 100
        notes.append(f"The {what}'s weights sum to {given_sum:.10g}, and were read as percent.")
    least = 0.0 if may_be_short else x.min()
    if least < -EXPORT_ERROR:
        raise InputError(
            f"the {what} gives {names[int(x.argmin())]!r} a negative weight, {x.min():g}. "
            "To allow short positions, give a --min-weight below 0."
        )
    if abs(x.sum() - 1) > _rounding_allowance(x) + 1e-12:
        raise InputError(
            f"the {what}'s weights sum to {given_sum:.6g}. They must sum to 1, or to 100 as "
            "percent; an asset that is not named has weight 0. If a file has amounts, head them "
            "'market value' or 'shares'."
        )
    if abs(x.sum() - 1) > ROUNDING_ERROR or least < -ROUNDING_ERROR:
        notes.append(
            f"The {what}'s weights sum to {x.sum():.10g}"
            + (f" and go down to {least:.1g}" if least < 0 else "")
            + ". That is taken as rounding, and they were rescaled to sum to 1."
        )
    x = x if may_be_short else np.maximum(x, 0.0)
    return (x if abs(x.sum() - 1) < 1e-15 else x / x.sum()), notes
