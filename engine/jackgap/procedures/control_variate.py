"""The multiple replications procedure with a gradient control variate, `mrp-cv`.

Most of an SAA problem's optimism comes from the error of its gradient. Let u be the mean gradient
at the candidate c over a large control sample, less that over the replication's own sample. The
*tilted* problem adds u . (x - c) to the SAA objective, which cancels most of that error. Since u
has mean zero, the tilted objective is still unbiased at every x, and so the expected gap in it is
at least the true gap, exactly as for MRP.

The control sample consists of blocks that are drawn, and handed to the model, just as the
replication's own sample is. So u has mean zero even where a solver's choice among several
subgradients depends on the size of a sample, or on the order of its scenarios.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, JackgapError, SolveError
from jackgap.models.base import Optimum
from jackgap.models.limits import limited
from jackgap.models.streams import Purpose, stream
from jackgap.precision import allowance
from jackgap.procedures.family import Family, PlanningContext, with_step
from jackgap.procedures.jackknife import MRP
from jackgap.reducer.estimates import (
    Estimates,
    EstimatorSettings,
    RunWarning,
    t_quantile,
    zero_width,
)
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.sampling import draw
from jackgap.replication.steps import Replication, Step
from jackgap.replication.tail import influence_count, largest_influences

NAME = "mrp-cv"
#: By default the control sample is this many times as large as the replication's own.
DEFAULT_BLOCKS = 100
#: The blocks of one replication are divided among at most this many parts, which workers share.
MOST_PARTS = 128
#: With stratified samples, its bound replaces MRP's only if it is lower by this share of that.
LEAST_GAIN = 0.05


@dataclass(frozen=True)
class ControlVariate(Step):
    """The step that solves a replication's tilted problem.

    The control sample has so many ``blocks``, and the tilt is a ``share`` of u. The column
    ``tilted_gap`` is NaN where the tilted problem has no optimum.
    """

    blocks: int
    share: float
    decisions: int
    #: How many of the largest influences on the tilted gap it keeps.
    influences: int
    label, statistics = "control", (("mean", "tilted_gap"), ("sd", "tilted_gap"))
    repeatable = ("tilted_gap",)

    @classmethod
    def of(cls, blocks: int, share: float, decisions: int, n: int, r: int) -> "ControlVariate":
        return cls(blocks, share, decisions, max(1, influence_count(n, r)))

    @property
    def columns(self) -> tuple[str, ...]:
        return ("tilted_gap", *self.influence_columns)

    @property
    def influence_columns(self) -> tuple[str, ...]:
        return tuple(f"tilted_influence_{k + 1}" for k in range(self.influences))

    @property
    def part_count(self) -> int:
        return min(self.blocks, MOST_PARTS)

    @property
    def part_columns(self) -> tuple[str, ...]:
        return tuple(f"gradient_{k + 1}" for k in range(self.decisions))

    @property
    def _blocks_by_part(self) -> list[int]:
        return [len(range(k, self.blocks, self.part_count)) for k in range(self.part_count)]

    def parts(self, replication: Replication, numbers: range) -> Floats:
        """Return the mean gradient at the candidate over each of these parts' blocks."""
        model, (seed, *place) = replication.model, replication.place
        rows, counts = np.zeros((len(numbers), self.decisions)), self._blocks_by_part
        for row, number in zip(rows, numbers, strict=True):
            rng = stream(seed, Purpose.CONTROL, *place, number)
            for _ in range(counts[number]):
                block = draw(model, rng, len(replication.sample), replication.scheme)
                row += _gradients(replication, block).sum(axis=0)
            row /= counts[number] * len(replication.sample)
        return rows

    def values(self, replication: Replication) -> Mapping[str, float]:
        parts = replication.parts
        if parts is None:
            parts = self.parts(replication, range(self.part_count))
        own = _gradients(replication, replication.sample)
        slope = self.share * (np.average(parts, 0, self._blocks_by_part) - own.mean(axis=0))
        if not np.isfinite(slope).all():
            raise InputError(f"a gradient at the candidate is not finite, so {NAME} has no use.")
        if (best := _tilted_optimum(replication, slope)) is None:
            return {}
        sign = -1 if replication.model.maximise else 1
        gap = sign * (replication.mean + slope @ replication.candidate - best.value)
        untilted = replace(best, value=best.value - slope @ best.x)
        with limited() as log:
            losses, costs = replication.losses_and_costs(untilted)
        _check_tilted_gap(replication, slope, best, gap, losses, log.evaluation_slack)
        replication.solves.append(best)

        # The gap is the mean loss that the gradients leave unexplained, plus the mean that they
        # explain in the control sample. Either may have a long tail.
        move = sign * self.share * (replication.candidate - best.x)
        influences = largest_influences(losses, self.influences, costs)
        if influences[0] >= 0 and len(parts) > 1:
            kinds = losses - own @ move, parts @ move
            every = np.concatenate([largest_influences(kind, self.influences) for kind in kinds])
            influences = np.sort(every)[::-1][: self.influences]
        return dict(zip(self.columns, [gap, *influences.tolist()], strict=True))


def _gradients(replication: Replication, sample: Floats) -> Floats:
    """Return the model's gradients at the candidate, and refuse any of the wrong shape."""
    x = replication.candidate
    gradients = np.asarray(replication.model.control_gradients(x, sample), dtype=float)
    if gradients.shape != (shape := (len(sample), len(x))):
        raise InputError(
            f"`gradients` must return a row for each scenario and a column for each decision: "
            f"shape {shape}, not {gradients.shape}."
        )
    return gradients


def _tilted_optimum(replication: Replication, slope: Floats) -> Optimum | None:
    """Solve the tilted problem, or return None if it has no finite optimum that a solver proves."""
    try:
        best = replication.model.solve_tilted(replication.sample, slope)
    except SolveError:
        return None
    return best if math.isfinite(best.value) else None


def _check_tilted_gap(
    replication: Replication, slope: Floats, best: Optimum, gap: float, losses: Floats, slack: float
) -> None:
    """Refuse a tilted optimum that a known solution beats, or that its own does not attain."""
    model, plain, candidate = replication.model, replication.solves[0], replication.candidate
    sign = -1 if model.maximise else 1
    slack += best.slack + plain.slack + replication.evaluation_slack
    sizes = replication.mean, best.value, np.abs(slope) @ (np.abs(best.x) + np.abs(plain.x))
    allowed = allowance(2 * model.tolerance, *sizes, slack=slack)
    by_plain = sign * (replication.mean - plain.value + slope @ (candidate - plain.x))
    attained = losses.mean() + sign * slope @ (candidate - best.x)
    # An integer recourse jumps, so within the solver's tolerance of a solution may lie a worse one.
    excess = attained - gap if model.integer_names else abs(gap - attained)
    if gap < max(0.0, by_plain) - allowed or (losses.any() and excess > allowed):
        raise JackgapError(
            "a tilted optimal value is not that of the best solution. `solve_tilted` "
            "must optimise the mean objective plus slope . x, and include that term in its value."
        )


def _plan(plan: Plan, context: PlanningContext) -> Plan:
    model, choices = context.model, context.choices
    if reason := model.why_no_gradients:
        raise InputError(f"{NAME} cannot be used, since {reason}. Use mrp.")
    blocks = -(-choices.control_size // plan.n) if choices.control_size else DEFAULT_BLOCKS
    step = ControlVariate.of(blocks, choices.control_share, len(model.names), plan.n, plan.r)
    return with_step(plan, step)


def mrp_cv(values: Values, tuning: EstimatorSettings) -> Estimates:
    """MRP with a gradient control variate: valid, and far less biased."""
    r, plain = values.replications, MRP.compute(values, tuning)
    mean, error = values.per_run("mean", "tilted_gap"), values.per_run("sd", "tilted_gap") / r**0.5
    bound = mean + t_quantile(r - 1, tuning.confidence) * error
    # Leaving out or replacing only the replications without an optimum would bias the mean.
    untilted = plain.estimate, plain.standard_error, plain.bound
    mean, error, bound = np.where(_is_unbounded(values), untilted, (mean, error, bound))
    return Estimates(mean, error, bound)


def _is_unbounded(values: Values) -> np.ndarray:
    return np.isnan(values.per_run("mean", "tilted_gap"))


def _objections(
    values: Values, tuning: EstimatorSettings, estimates: Estimates
) -> Iterator[tuple[np.ndarray, str]]:
    yield _is_unbounded(values), "a tilted problem has no optimum"
    # A gradient may jump in one stratum alone, and so seldom that only the control samples meet the
    # jump. The tilted gaps are then all slightly too low, and show no sign of it.
    if values.plan.scheme.is_stratified:
        plain = MRP.compute(values, tuning).bound
        is_near = (estimates.bound < plain) & (estimates.bound > (1 - LEAST_GAIN) * plain)
        yield is_near, "it gains so little that a rare jump of the gradient could explain it"


def _run_warnings(values: Values, estimates: Estimates) -> Iterator[RunWarning]:
    yield (
        _is_unbounded(values),
        "a tilted problem has no optimum, so the figures are those of mrp. Use a larger -n, a "
        "smaller --control-share, or finite bounds on the decisions.",
    )
    yield (
        estimates.estimate > values.moments.mean[:, 0] + 3 * estimates.standard_error,
        "the control variate raises the estimate above mrp's. Use a larger -n or --control-size, "
        "or a smaller --control-share.",
    )
    yield from zero_width(values, estimates)


MRP_CV = replace(
    MRP,
    name=NAME,
    compute=mrp_cv,
    rank=5,
    columns=("tilted_gap",),
    objections=_objections,
    stand_in=MRP,
    run_warnings=_run_warnings,
    scenario_factor=lambda plan: 1 + sum(getattr(step, "blocks", 0) for step in plan.steps),
    tail=lambda values: values.step_tail,
)
FAMILY = Family(
    (MRP_CV,), _plan, (ControlVariate,), dict.fromkeys(("control_size", "control_share"), (NAME,))
)
