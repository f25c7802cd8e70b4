"""The looks that a certification takes: one, or with a tolerance several that share the error."""

from jackgap.certifier.lab import Lab
from jackgap.certifier.look import Look
from jackgap.certifier.terms import Finding, Terms, TooLittleTimeError
from jackgap.errors import InputError, NoRecourseError
from jackgap.store.journal import Journal

#: The last look aims to end at this share of the budget, which leaves room for a slow run.
AIM = 0.97
#: With a tolerance, early looks end at these shares of it. Each takes this share of the error rate.
EARLY_ENDS, EARLY_ERROR = (1 / 64, 1 / 16, 1 / 4), 1 / 8


def looked(lab: Lab, terms: Terms, journal: Journal) -> Finding:
    """The first look that settles the tolerance, or else the last.

    A look's error rate is fixed before its samples are drawn, and the rates sum to one less the
    confidence. So each limit holds at that confidence, whichever look it comes from.
    """
    whole, worth = 1 - terms.confidence, lab.model.certainty_equivalent
    unspent, least, finding = whole, 0.0, None
    for number, end in enumerate(EARLY_ENDS if terms.tolerance else (), 1):
        deadline, error = end * terms.seconds, EARLY_ERROR * whole
        if number > 1 and not _has_time(lab, journal, number, deadline - least):
            continue
        try:
            finding = Look(lab, terms, journal, number, deadline, error).take(is_last=False)
        except TooLittleTimeError as shortage:
            least = shortage.least
            continue
        except NoRecourseError:
            # A solution from a larger sample may have recourse everywhere.
            if terms.candidate is not None:
                raise
            continue
        unspent -= error
        if not finding.design or finding.is_within(terms.tolerance, worth) is not None:
            return finding
    number = len(EARLY_ENDS) + 1 if terms.tolerance else 1
    try:
        return Look(lab, terms, journal, number, AIM * terms.seconds, unspent).take(is_last=True)
    except TooLittleTimeError as shortage:
        if finding:
            return finding
        if not journal.parts:
            # Nothing of worth is stored, so the folder may be used again with more time.
            journal.steps.clear()
            journal.write()
        enough = _rounded_up(
            max(shortage.least * (1.5 if terms.tolerance else 1), 1.5 * terms.seconds)
        )
        raise InputError(
            f"--time {terms.seconds:g} is too short for a valid limit on this problem. The least "
            f"that would do is about --time {enough:g}."
        ) from None


def _has_time(lab: Lab, journal: Journal, number: int, latest: float) -> bool:
    """A resumed job takes the looks that it took before, whatever its clock says."""
    key = f"look {number}: taken"
    if key not in journal.steps:
        journal.steps[key] = lab.now() < latest
        journal.write()
    return bool(journal.steps[key])


def _rounded_up(seconds: float) -> float:
    return float(f"{1.1 * seconds:.2g}")
