"""The registry of the families of procedures, and the lookup of estimators by name.

The families' order is that of their columns in a store.
"""

from collections.abc import Iterable

from jackgap.errors import InputError, suggestion
from jackgap.procedures import control_variate, jackknife, resampling, sequential, single_sample
from jackgap.procedures.family import ProcedureChoices
from jackgap.reducer.estimates import Estimator

FAMILIES = [
    jackknife.FAMILY,
    single_sample.FAMILY,
    resampling.FAMILY,
    sequential.FAMILY,
    control_variate.FAMILY,
]
DEFAULT_ESTIMATORS = ("mrp", "jackknife", "adaptive")


def every_estimator() -> dict[str, Estimator]:
    return {estimator.name: estimator for family in FAMILIES for estimator in family.estimators}


def estimators_named(names: Iterable[str]) -> list[Estimator]:
    known = every_estimator()
    for name in (name for name in names if name not in known):
        raise InputError(f"there is no estimator {name!r}. {suggestion(name, known)}")
    return [known[name] for name in names]


def chosen_estimators(choices: ProcedureChoices) -> tuple[str, ...]:
    """Return the names that the user gave, or the default that the other options imply."""
    if choices.estimators:
        return choices.estimators
    if choices.tolerance:
        return ("fixed-width",)
    return (*DEFAULT_ESTIMATORS, *(["calibrated"] if "splits" in choices.given else []))
