"""The true gap of a candidate: exact, given by the user, or from a large reference sample."""

import math
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import Choices, InputError, TruthUnknownError
from jackgap.jobs.waiting import waiting
from jackgap.models.base import Model, Optimum
from jackgap.models.staged import Staged
from jackgap.models.streams import Purpose, stream
from jackgap.precision import resolution
from jackgap.replication.sampling import check_sample_fits
from jackgap.store.record import Truth


@dataclass(frozen=True)
class TruthChoices(Choices):
    true_gap: float | None
    reference_size: int | None
    seed: int
    quiet: bool


def exact_truth(model: Model, candidate: Floats | None, optimum: Optimum | None = None) -> Truth:
    optimum = optimum or model.exact_optimum()
    precision = resolution(model.tolerance, optimum.value)
    if optimum.slack > precision:
        raise TruthUnknownError(
            f"the true problem was solved only to within {optimum.slack:.3g}; for its exact "
            "optimum, leave out --time-limit and --mip-gap"
        )
    if candidate is None:
        # Better to learn now than on a worker that the model cannot value a solution.
        model.exact_value(model.solve(model.sample(stream(0, Purpose.CHECK), 8)).x)
        return Truth(None, "exact", optimal_value=optimum.value)
    value = model.exact_value(candidate)
    gap = optimum.value - value if model.maximise else value - optimum.value
    if gap < -precision:
        raise InputError(
            f"the candidate's true value, {value:.10g}, beats the model's optimum, "
            f"{optimum.value:.10g}. The stated optimum is wrong, or the candidate is infeasible."
        )
    return Truth(gap if gap > precision else 0.0, "exact", 0.0, optimum.value, value)


def _policy_truth(model: Staged, candidate: Floats, choices: TruthChoices) -> Truth:
    """A study's intervals are on the policy's gap, which is at least the first-stage decision's."""
    if choices.true_gap is None:
        with waiting(quiet=choices.quiet):
            own = model.reference(candidate, choices.reference_size, choices.seed)
        if own.is_fair and not own.standard_error:
            gap = own.gap if own.gap > resolution(model.tolerance, own.optimal_value) else 0.0
            return Truth(gap, "exact", 0.0, own.optimal_value, own.policy_value)
        source = "reference" if own.is_fair else "reference tree"
        best = own.optimal_value if own.is_fair else None
        return Truth(own.gap, source, own.standard_error, best, None)
    choices.refuse(["reference_size"], "has no use beside --true-gap")
    known = truth_if_cheap(model, candidate)
    if known and known.gap and choices.true_gap < 0.99 * known.gap:
        raise InputError(
            f"--true-gap is {choices.true_gap:g}, but the first-stage decision alone loses "
            f"{known.gap:.6g}, and no policy with it loses less. Leave it out."
        )
    return Truth(choices.true_gap, "given")


def reference_truth(model: Model, candidate: Floats, size: int, seed: int) -> Truth:
    check_sample_fits(model, size)
    sample = model.sample(stream(seed, Purpose.REFERENCE), size)
    own, optimum = model.evaluate(candidate, sample), model.solve(sample)
    error = float(np.std(model.evaluate(optimum.x, sample) - own, ddof=1)) / math.sqrt(size)
    value = float(own.mean())
    return Truth(abs(optimum.value - value), "reference", error, optimum.value, value)


def truth_if_cheap(model: Model, candidate: Floats | None) -> Truth | None:
    try:
        return exact_truth(model, candidate) if model.truth_is_cheap else None
    except TruthUnknownError:
        return None


def truth_for_study(model: Model, candidate: Floats | None, choices: TruthChoices) -> Truth:
    if candidate is None:
        choices.refuse(["true_gap", "reference_size"], "has no use: every run finds a solution")
        try:
            return exact_truth(model, None)
        except TruthUnknownError as error:
            raise InputError(
                f"a study of sequential sampling needs exact gaps, but {error}."
            ) from None
    if isinstance(model, Staged):
        return _policy_truth(model, candidate, choices)
    if choices.true_gap is not None:
        choices.refuse(["reference_size"], "has no use beside --true-gap")
        known = truth_if_cheap(model, candidate)
        gap = known.gap if known and known.gap is not None else choices.true_gap
        if not math.isclose(gap, choices.true_gap, rel_tol=0.01, abs_tol=model.tolerance):
            raise InputError(
                f"--true-gap is {choices.true_gap:g}, but this model knows that the candidate's "
                f"gap is {gap:.6g}. Leave it out."
            )
        return Truth(choices.true_gap, "given")
    if choices.reference_size:
        return reference_truth(model, candidate, choices.reference_size, choices.seed)
    try:
        return exact_truth(model, candidate)
    except TruthUnknownError as error:
        if model.reference_size:
            return reference_truth(model, candidate, model.reference_size, choices.seed)
        raise InputError(
            f"a study needs the true gap, but {error}. Give it with --true-gap, or estimate it "
            "with --reference-size N. `assess` needs neither."
        ) from None
