"""Turn the options into a `Plan`, refusing every combination whose theory does not hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jackgap.errors import InputError
from jackgap.jobs import MAX_REPLICATIONS
from jackgap.models.interface import StochasticProgram
from jackgap.procedures.family import PlanningContext, ProcedureChoices
from jackgap.procedures.registry import FAMILIES, chosen_estimators, estimators_named
from jackgap.reducer.estimates import Estimator, EstimatorSettings
from jackgap.reducer.summaries import Summaries, summary_columns
from jackgap.replication.plan import Plan
from jackgap.replication.sampling import check_sample_fits
from jackgap.replication.schemes import SCHEMES, Scheme
from jackgap.replication.tail import influence_count

#: What reducing takes for each run, beside what is kept, and what any machine can spare.
REDUCING_BYTES, SURELY_FITS = 600, 500_000_000


def make_plan(
    model: StochasticProgram, choices: ProcedureChoices, n: int, r: int, *, runs: int | None
) -> Plan:
    """Return the plan for one sample size. ``runs`` is None for a single assessment."""
    estimators = estimators_named(chosen_estimators(choices))
    context = PlanningContext(model, estimators, choices, is_study=runs is not None)
    for option, users in (pair for family in FAMILIES for pair in family.options.items()):
        if context.names.isdisjoint(users):
            choices.refuse([option], f"is only for --estimators {' or '.join(users)}")
    _check_stages(model, estimators)
    _check_scheme(model, SCHEMES[choices.sampling], estimators)
    is_replicated = any(estimator.replicated for estimator in estimators)
    parts = max(estimator.parts for estimator in estimators)
    plan = Plan(n, r if is_replicated else 1, choices.seed, parts, choices.sampling)
    plan = replace(plan, absolute_gap=choices.absolute_gap)
    for family in FAMILIES:
        if any(estimator in estimators for estimator in family.estimators):
            plan = family.plan(plan, context)

    if plan.r != r:
        choices.refuse(
            ["r"], f"has no use: one sample of n serves {', '.join(sorted(context.names))}"
        )
    if is_replicated and r < 2:
        raise InputError(f"-r is {r}, but an interval needs at least 2 replications. Try -r 40.")
    if (runs or 1) * plan.r > MAX_REPLICATIONS:
        raise InputError(
            f"--runs {runs} times -r {r} is past the maximum of {MAX_REPLICATIONS:,} replications. "
            "Use fewer runs."
        )
    for estimator in sorted(estimators, key=lambda estimator: -estimator.parts):
        _check_size(plan.n, plan.scheme, estimator)
    check_sample_fits(model, plan.n, plan.scheme)
    return replace(plan, influences=1 if plan.sequential else influence_count(plan.n, plan.r))


def _check_stages(model: StochasticProgram, estimators: Sequence[Estimator]) -> None:
    """Refuse, for a policy, the estimators that evaluate an SAA solution on other scenarios."""
    for estimator in estimators if model.evaluates_policy else ():
        if not estimator.replicated:
            raise InputError(
                f"{estimator.name} is not known to hold with more than two stages, where a "
                "sample's solution is no policy. Use mrp, jackknife, adaptive or calibrated."
            )


def _check_scheme(
    model: StochasticProgram, scheme: Scheme, estimators: Sequence[Estimator]
) -> None:
    """Refuse a sampling scheme that an estimator's theory, or the model, does not allow."""
    for estimator in estimators:
        if scheme.dependence > estimator.dependence:
            allowed = [s.name for s in SCHEMES.values() if s.dependence <= estimator.dependence]
            raise InputError(
                f"{estimator.name} does not hold under --sampling {scheme.name}, whose scenarios "
                f"depend on each other. Use --sampling {' or '.join(allowed)}, or an estimator "
                "that needs only independent replications: mrp, mrp-cv, jackknife or adaptive."
            )
    if scheme.uniforms and model.dimension is None:
        raise InputError(
            f"--sampling {scheme.name} needs a model that turns uniform numbers into scenarios. "
            "Give the model `from_uniform` and `dimension`, or use --sampling iid."
        )
    if (model.dimension or 0) > scheme.max_dimension:
        raise InputError(
            f"{scheme.name} points have at most {scheme.max_dimension:,} dimensions, and this "
            f"model has {model.dimension:,}. Use --sampling lhs."
        )


def _check_size(n: int, scheme: Scheme, estimator: Estimator) -> None:
    """Refuse a sample size that cannot be divided as the estimator and the scheme need."""
    step = estimator.parts * scheme.unit_size
    # A single sample's variance needs two independent units in each part.
    least = step if estimator.replicated else 2 * step
    if scheme.needs_power_of_two and (n & (n - 1) or n < least):
        raise InputError(
            f"-n is {n}, but the halves and quarters of a {scheme.name} sample are balanced only "
            f"when n is a power of 2. Use -n {max(least, 1 << n.bit_length())}."
        )
    if n % step or n < least:
        reason = {1: "", 2: " to split the sample in halves", 4: " to split the sample in quarters"}
        units = f" of whole {scheme.name} pairs" if scheme.unit_size > 1 else ""
        need = f"a multiple of {step}{reason[estimator.parts]}{units}"
        other = ", or --estimators mrp, which takes any n" if n % step and not units else ""
        raise InputError(
            f"-n is {n}, but {estimator.name} needs {need if n % step else f'at least {least}'}. "
            f"Use -n {max(least, n + -n % step)}{other}."
        )


def as_summaries(plan: Plan, choices: ProcedureChoices) -> Plan:
    """Make a plan keep only summaries, once each estimator has shown that they suffice."""
    # A run of one replication is no larger than its summary.
    if plan.r == 1:
        return plan
    plan = replace(plan, summaries=True)
    blank = Summaries(plan, np.ones((1, 1, len(summary_columns(plan)))), False, 1.0)
    for estimator in estimators_named(chosen_estimators(choices)):
        try:
            estimator.compute(blank, EstimatorSettings())
        except InputError as error:
            raise InputError(f"{estimator.name}: {error}") from None
    return plan


def check_fits(plans: Sequence[Plan], runs: int) -> None:
    """Refuse a study that the client could not hold, before it has cost anything."""
    numbers = [len(summary_columns(p)) if p.summaries else p.r * len(p.columns) for p in plans]
    needed = runs * (8 * sum(numbers) + REDUCING_BYTES)
    if needed > SURELY_FITS:
        from distributed.system import MEMORY_LIMIT

        if needed > MEMORY_LIMIT:
            smaller = any(plan.r > 1 and not plan.summaries for plan in plans)
            raise InputError(
                f"the study needs {needed / 1e9:.1f} GB in the client, and this machine has "
                f"{MEMORY_LIMIT / 1e9:.1f}. Use {'--keep summaries, or ' * smaller}fewer runs."
            )
