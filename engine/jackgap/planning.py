"""Turn options into a plan, refusing every combination whose theory does not hold."""

from collections.abc import Sequence

from jackgap.errors import InputError
from jackgap.models.base import Model
from jackgap.options import MAX_REPLICATIONS, Settings
from jackgap.plan import Plan, Stopping
from jackgap.reducer.estimators import DEFAULT_ESTIMATORS, Estimator, estimators_named
from jackgap.sampling import SOBOL_DIMENSIONS, check_sample_fits
from jackgap.sequential import scheduled_size

STRATIFIED_Q = 3.0
RESAMPLING = {"bagging", "bootstrap"}


def chosen_estimators(settings: Settings) -> tuple[str, ...]:
    if settings.estimators:
        return tuple(estimator.name for estimator in estimators_named(settings.estimators))
    if settings.tolerance:
        return ("fixed-width",)
    return (*DEFAULT_ESTIMATORS, *(["calibrated"] if "splits" in settings.given else []))


def chosen_q(settings: Settings) -> float:
    """Stratified samples shrink the bias as fast as 1 / n^3, and a q below its order is unsafe."""
    is_stratified = settings.sampling in ("lhs", "sobol") and "q" not in settings.given
    return STRATIFIED_Q if is_stratified else float(settings.q)


def make_plan(model: Model, settings: Settings, n: int, r: int, *, runs: int | None) -> Plan:
    """The plan for one sample size. ``runs`` is None for a single assessment."""
    estimators = estimators_named(chosen_estimators(settings))
    names = {estimator.name for estimator in estimators}
    _refuse_unused(settings, names)
    _check_scheme(model, settings.sampling, estimators)
    if any(estimator.sequential for estimator in estimators):
        return _sequential_plan(model, settings, estimators, n)

    if not any(estimator.replicated for estimator in estimators):
        if "r" in settings.given and r != 1:
            settings.refuse(["r"], f"has no use: {', '.join(sorted(names))} take one sample of n")
        r = 1
    elif r < 2:
        raise InputError(f"-r is {r}, but an interval needs at least 2 replications. Try -r 40.")
    if (runs or 1) * r > MAX_REPLICATIONS:
        raise InputError(
            f"--runs {runs} times -r {r} is past the limit of {MAX_REPLICATIONS:,} replications. "
            "Use fewer runs."
        )
    fixed_data = runs is None and model.observations is not None and bool(names & RESAMPLING)
    if fixed_data:
        n = _observed_size(model, settings, names)
    for estimator in sorted(estimators, key=lambda estimator: -estimator.parts):
        _check_size(n, settings.sampling, estimator)
    check_sample_fits(model, n)
    bagging_size = (settings.resample_size or max(1, n // 2)) if "bagging" in names else 0
    if bagging_size > n:
        raise InputError(f"--resample-size is {bagging_size}. It can be at most n, which is {n}.")
    return Plan(
        n=n,
        r=r,
        seed=settings.seed,
        parts=max(estimator.parts for estimator in estimators),
        sampling=settings.sampling,
        splits=settings.splits if "calibrated" in names else 0,
        spreads=max((e.parts for e in estimators if not e.replicated), default=0),
        resamples=settings.resamples if names & RESAMPLING else 0,
        bagging_size=bagging_size,
        bootstrap="bootstrap" in names,
        fixed_data=fixed_data,
    )


def _refuse_unused(settings: Settings, names: set[str]) -> None:
    users = {
        "splits": {"calibrated"},
        "resamples": RESAMPLING,
        "resample_size": {"bagging"},
        "tolerance": {"fixed-width", "relative-width"},
        "budget": {"fixed-width", "relative-width"},
    }
    for option, estimators in users.items():
        if not names & estimators:
            settings.refuse([option], f"is only for --estimators {' or '.join(sorted(estimators))}")


def _check_scheme(model: Model, scheme: str, estimators: Sequence[Estimator]) -> None:
    for estimator in estimators:
        if scheme not in estimator.schemes:
            raise InputError(
                f"{estimator.name} does not hold under --sampling {scheme}, whose scenarios depend "
                f"on each other. Use --sampling {' or '.join(estimator.schemes)}, or an estimator "
                "that needs only independent replications: mrp, jackknife or adaptive."
            )
    if scheme != "iid" and model.dimension is None:
        raise InputError(
            f"--sampling {scheme} needs a model that turns uniform numbers into scenarios. "
            "Give the model `from_uniform` and `dimension`, or use --sampling iid."
        )
    if scheme == "sobol" and (model.dimension or 0) > SOBOL_DIMENSIONS:
        raise InputError(
            f"Sobol points have at most {SOBOL_DIMENSIONS:,} dimensions, and this model has "
            f"{model.dimension:,}. Use --sampling lhs."
        )


def _check_size(n: int, scheme: str, estimator: Estimator) -> None:
    step = estimator.parts * (2 if scheme == "antithetic" else 1)
    # A single sample's variance needs two independent units in each part.
    least = step if estimator.replicated else 2 * step
    if scheme == "sobol" and (n & (n - 1) or n < least):
        raise InputError(
            f"-n is {n}, but the halves and quarters of a Sobol sample are balanced only when n "
            f"is a power of 2. Use -n {max(least, 1 << n.bit_length())}."
        )
    if n % step or n < least:
        reason = {1: "", 2: " to split the sample in halves", 4: " to split the sample in quarters"}
        pairs = " of whole antithetic pairs" if scheme == "antithetic" else ""
        need = f"a multiple of {step}{reason[estimator.parts]}{pairs}"
        other = ", or --estimators mrp, which takes any n" if n % step and not pairs else ""
        raise InputError(
            f"-n is {n}, but {estimator.name} needs {need if n % step else f'at least {least}'}. "
            f"Use -n {max(least, n + -n % step)}{other}."
        )


def _observed_size(model: Model, settings: Settings, names: set[str]) -> int:
    assert model.observations is not None
    if others := names - RESAMPLING:
        raise InputError(
            f"bagging and bootstrap take your rows as data, while {', '.join(sorted(others))} "
            "take them as the distribution. These answer different questions: run them apart."
        )
    settings.refuse(["n"], "has no use: bagging and bootstrap take all the rows of your data")
    if settings.candidate is None:
        raise InputError(
            "bagging and bootstrap on a fixed data set need a --candidate that was chosen without "
            "those rows."
        )
    return len(model.observations)


def _sequential_plan(
    model: Model, settings: Settings, estimators: Sequence[Estimator], n: int
) -> Plan:
    rule = next(estimator.name for estimator in estimators if estimator.sequential)
    if len(estimators) > 1:
        raise InputError(f"{rule} finds its own solution, so it runs alone: --estimators {rule}.")
    if not settings.tolerance:
        raise InputError(f"{rule} needs --tolerance, the gap that it is to certify.")
    if settings.confidence <= 0.5:
        raise InputError(f"{rule} needs a --confidence above 0.5, such as 0.95.")
    settings.refuse(["candidate", "r"], f"has no use: {rule} finds its own solution")
    _check_size(n, "iid", estimators_named(["a2rp"])[0])
    stopping = Stopping(
        rule, settings.tolerance, settings.confidence, settings.budget, len(model.names)
    )
    if (cost := 3 * scheduled_size(stopping, n, 1)) > settings.budget:
        raise InputError(
            f"--budget is {settings.budget:,}, but the first step alone draws {cost:,} scenarios. "
            "Raise --budget or --tolerance."
        )
    check_sample_fits(model, 2 * n)
    return Plan(n=n, r=1, seed=settings.seed, parts=2, stopping=stopping)
