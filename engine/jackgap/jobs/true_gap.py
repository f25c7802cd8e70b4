"""Find a candidate's true gap: exactly, from the user, or from a large reference sample.

A study measures bias and coverage against it.
"""

import math
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import Choices, InputError, TruthUnknownError
from jackgap.jobs.solver_display import showing_solver_progress
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.precision import resolution
from jackgap.replication.sampling import check_sample_fits
from jackgap.store.record import TrueGap


@dataclass(frozen=True)
class TrueGapChoices(Choices):
    """The options that say where the true gap comes from."""

    true_gap: float | None
    reference_size: int | None
    seed: int
    quiet: bool


def exact_gap(model: StochasticProgram, candidate: Floats | None) -> TrueGap:
    """Compute the gap from the model's exact optimum and exact value."""
    optimum = model.exact_optimum()
    precision = resolution(model.tolerance, optimum.value)
    if optimum.slack > precision:
        raise TruthUnknownError(
            f"the true problem was solved only to within {optimum.slack:.3g}; for its exact "
            "optimum, leave out --time-limit and --mip-gap"
        )
    if candidate is None:
        # Better to learn now than on a worker that the model cannot value a solution.
        model.exact_value(model.solve(model.sample(stream(0, Purpose.CHECK), 8)).x)
        return TrueGap(None, "exact", optimal_value=optimum.value)
    value = model.exact_value(candidate)
    return TrueGap(gap_between(model, value, optimum.value), "exact", 0.0, optimum.value, value)


def gap_between(model: StochasticProgram, value: float, optimal_value: float) -> float:
    """Return how much worse a true value is than the optimal one, or refuse one that is better."""
    gap = optimal_value - value if model.maximise else value - optimal_value
    if gap < -(precision := resolution(model.tolerance, optimal_value)):
        raise InputError(
            f"the candidate's true value, {value:.10g}, beats the model's optimum, "
            f"{optimal_value:.10g}. The stated optimum is wrong, or the candidate is infeasible."
        )
    return gap if gap > precision else 0.0


def _policy_gap(model: StochasticProgram, candidate: Floats, choices: TrueGapChoices) -> TrueGap:
    """Find the gap of a multistage policy, which is at least that of its first-stage decision."""
    if choices.true_gap is None:
        with showing_solver_progress(quiet=choices.quiet):
            policy = model.policy_gap(candidate, choices.reference_size, choices.seed)
        if policy.is_unbiased and not policy.standard_error:
            gap = (
                policy.gap
                if policy.gap > resolution(model.tolerance, policy.optimal_value)
                else 0.0
            )
            return TrueGap(gap, "exact", 0.0, policy.optimal_value, policy.policy_value)
        source = "reference" if policy.is_unbiased else "reference tree"
        best = policy.optimal_value if policy.is_unbiased else None
        return TrueGap(policy.gap, source, policy.standard_error, best, None)
    choices.refuse(["reference_size"], "has no use beside --true-gap")
    known = gap_if_cheap(model, candidate)
    if known and known.gap and choices.true_gap < 0.99 * known.gap:
        raise InputError(
            f"--true-gap is {choices.true_gap:g}, but the first-stage decision alone loses "
            f"{known.gap:.6g}, and no policy with it loses less. Leave it out."
        )
    return TrueGap(choices.true_gap, "given")


def reference_gap(model: StochasticProgram, candidate: Floats, size: int, seed: int) -> TrueGap:
    """Estimate the gap from the SAA problem of one large, independent sample."""
    check_sample_fits(model, size)
    sample = model.sample(stream(seed, Purpose.REFERENCE), size)
    values, optimum = model.evaluate(candidate, sample), model.solve(sample)
    error = float(np.std(model.evaluate(optimum.x, sample) - values, ddof=1)) / math.sqrt(size)
    value = float(values.mean())
    return TrueGap(abs(optimum.value - value), "reference", error, optimum.value, value)


def gap_if_cheap(model: StochasticProgram, candidate: Floats | None) -> TrueGap | None:
    """Compute the exact gap, if the model can do so quickly."""
    try:
        return exact_gap(model, candidate) if model.truth_is_cheap else None
    except TruthUnknownError:
        return None


def gap_for_study(
    model: StochasticProgram, candidate: Floats | None, choices: TrueGapChoices
) -> TrueGap:
    """Find the true gap by the best means that the model and the options allow, or refuse."""
    if candidate is None:
        choices.refuse(["true_gap", "reference_size"], "has no use: every run finds a solution")
        try:
            return exact_gap(model, None)
        except TruthUnknownError as error:
            raise InputError(
                f"a study of sequential sampling needs exact gaps, but {error}."
            ) from None
    if model.evaluates_policy:
        return _policy_gap(model, candidate, choices)
    if choices.true_gap is not None:
        choices.refuse(["reference_size"], "has no use beside --true-gap")
        known = gap_if_cheap(model, candidate)
        gap = known.gap if known and known.gap is not None else choices.true_gap
        if not math.isclose(gap, choices.true_gap, rel_tol=0.01, abs_tol=model.tolerance):
            raise InputError(
                f"--true-gap is {choices.true_gap:g}, but this model knows that the candidate's "
                f"gap is {gap:.6g}. Leave it out."
            )
        return TrueGap(choices.true_gap, "given")
    if choices.reference_size:
        return reference_gap(model, candidate, choices.reference_size, choices.seed)
    try:
        return exact_gap(model, candidate)
    except TruthUnknownError as error:
        if model.reference_size:
            return reference_gap(model, candidate, model.reference_size, choices.seed)
        raise InputError(
            f"a study needs the true gap, but {error}. Give it with --true-gap, or estimate it "
            "with --reference-size N. `assess` needs neither."
        ) from None
