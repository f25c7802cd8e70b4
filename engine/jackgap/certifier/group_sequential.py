"""The group sequential design of `certify`: interim analyses that share one error rate.

With a tolerance, early analyses may settle whether the gap is within it, and so end the job. With
none, there is one analysis.
"""

from jackgap.certifier.analysis import InterimAnalysis
from jackgap.certifier.executor import Executor
from jackgap.certifier.request import CertifyRequest, GapBounds, TooLittleTimeError
from jackgap.errors import InputError, NoRecourseError
from jackgap.store.journal import Journal

#: The last analysis aims to end at this share of the time, which leaves room for a slow run.
LAST_END = 0.97
#: The early analyses end at these shares of the time.
EARLY_ENDS = (1 / 64, 1 / 16, 1 / 4)
#: Each of them spends this share of the error rate.
EARLY_ERROR = 1 / 8


def run_analyses(executor: Executor, request: CertifyRequest, journal: Journal) -> GapBounds:
    """Return the bounds of the first analysis that settles the tolerance, or else of the last.

    An analysis's error rate is fixed before its samples are drawn, and the rates sum to one less
    the confidence. So by Bonferroni's inequality each bound holds, whichever analysis gave it.
    """
    alpha, equivalent = 1 - request.confidence, executor.model.certainty_equivalent
    unspent, least, bounds = alpha, 0.0, None
    for number, end in enumerate(EARLY_ENDS if request.tolerance else (), 1):
        deadline, error_rate = end * request.seconds, EARLY_ERROR * alpha
        if number > 1 and not _has_time(executor, journal, number, deadline - least):
            continue
        try:
            analysis = InterimAnalysis(executor, request, journal, number, deadline, error_rate)
            bounds = analysis.run(is_last=False)
        except TooLittleTimeError as shortage:
            least = shortage.least
            continue
        except NoRecourseError:
            # A solution from a larger sample may have recourse everywhere.
            if request.candidate is not None:
                raise
            continue
        unspent -= error_rate
        if not bounds.design or bounds.is_within(request.tolerance, equivalent) is not None:
            return bounds
    number, deadline = len(EARLY_ENDS) + 1 if request.tolerance else 1, LAST_END * request.seconds
    try:
        analysis = InterimAnalysis(executor, request, journal, number, deadline, unspent)
        return analysis.run(is_last=True)
    except TooLittleTimeError as shortage:
        if bounds:
            return bounds
        if not journal.parts:
            # Nothing of worth is stored, so the folder may be used again with more time.
            journal.steps.clear()
            journal.write()
        enough = max(shortage.least * (1.5 if request.tolerance else 1), 1.5 * request.seconds)
        raise InputError(
            f"--time {request.seconds:g} is too short for a valid bound on this problem. The least "
            f"that would do is about --time {float(f'{1.1 * enough:.2g}'):g}."
        ) from None


def _has_time(executor: Executor, journal: Journal, number: int, latest: float) -> bool:
    """Tell whether an analysis can start. A resumed job decides as it did before."""
    key = f"look {number}: taken"
    if key not in journal.steps:
        journal.steps[key] = executor.now() < latest
        journal.write()
    return bool(journal.steps[key])
