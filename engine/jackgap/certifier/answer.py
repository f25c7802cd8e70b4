"""Turn a round's results into an answer, and decide which round's upper bound stands."""

import numpy as np

from jackgap.certifier.challenger import Comparison, SampleSolution
from jackgap.certifier.request import GapBounds, SampledRun
from jackgap.certifier.true_problem import TrueProblemGap
from jackgap.models.interface import StochasticProgram
from jackgap.notes import Note, as_notes
from jackgap.precision import resolution

STOPS_SHORT = (
    "There is no lower bound, since an integer recourse that stops short makes the candidate look "
    "worse than it is. For one, leave out --time-limit and --mip-gap."
)
UNTESTED = "The lower bound is 0, since there was no time to test another solution."


def is_kept(earlier: SampledRun, later: SampledRun) -> bool:
    """Tell whether an earlier run's upper bound stands, if it is lower than a later run's.

    A larger run meets rarer events, so it replaces a smaller one even if its bound is higher. The
    exception is one that is higher only by the slack of solves that were stopped.
    """
    before, now = earlier.result.upper or 0.0, later.result.upper or 0.0
    slack = later.result.values["slack"]
    doubt = slack.mean() + slack.max() if later.stopped else 0.0
    is_no_larger = later.design.scenarios <= earlier.design.scenarios
    return before < now and (is_no_larger or before > now - doubt)


def true_bounds(model: StochasticProgram, true: TrueProblemGap) -> GapBounds:
    """Return the answer that the true problem gives."""
    return GapBounds(
        np.array(true.x),
        true.value,
        true.gap - true.slack,
        true.gap,
        None if true.better is None else np.array(true.better),
        notes=[SampleSolution(*true.origin).origin(model)] if true.origin else [],
        value_slack=true.value_slack,
    )


def sampled_bounds(
    model: StochasticProgram, run: SampledRun, test: tuple[SampleSolution, Comparison] | None
) -> GapBounds:
    """Put a run's upper bound together with the lower bound from the test of a challenger."""
    result, design = run.result, run.design
    assert result.candidate_value and result.upper is not None
    value, upper = result.candidate_value.estimate, result.upper
    challenger, comparison = test or (None, Comparison(None))
    lower = comparison.capped_bound(result, design)
    lower = lower if lower > resolution(model.tolerance, value) else 0.0
    if run.found:
        note = run.found.origin(model)
    elif challenger and model.evaluates_exactly:
        note = Note("lower-bound", comparison.explanation(challenger, lower))
    else:
        note = Note("lower-bound", UNTESTED if model.evaluates_exactly else STOPS_SHORT)
    # What more time cannot remove is the gap itself, unless it also finds a better candidate.
    may_vanish = run.found and not model.has_fixed_policy
    estimate = result.estimators["mrp-cv" if design.control_size else "mrp"].estimate
    gap = 0.0 if may_vanish else min(max(lower, estimate - design.bias), upper)
    return GapBounds(
        run.candidate,
        value,
        lower,
        upper,
        np.array(challenger.x) if lower and challenger else None,
        run,
        gap + (upper - gap) * run.later_share,
        [note],
        comparison.scenarios if lower else None,
        as_notes("heavy-tail", [comparison.warning] if lower else []),
    )
