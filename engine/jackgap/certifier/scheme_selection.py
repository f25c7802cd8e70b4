"""Choose the sampling scheme for `certify`, by comparing the schemes' variances in a pilot."""

from collections.abc import Sequence
from dataclasses import replace

from jackgap.certifier.executor import Executor
from jackgap.certifier.forecast import LEAST_REPLICATIONS, Profile, noise_order
from jackgap.certifier.pilot import Pilot
from jackgap.models.interface import StochasticProgram
from jackgap.replication.schemes import IID, SCHEMES, Scheme
from jackgap.replication.timed_tasks import GapTask

#: The schemes are compared over so many replications, of at least this size.
COMPARED_REPLICATIONS, LEAST_COMPARED = 12, 64
#: The share of the pilot's time that the comparison may take.
COMPARISON_SHARE = 0.4
#: So many replications go untimed. They may have paid for setting up, or met a pause.
UNTIMED = 2
#: So few replications tell the variance only roughly, so the favourite must lose by this factor.
HANDICAP = 1.5


def eligible_schemes(model: StochasticProgram, *, may_stratify: bool) -> list[Scheme]:
    """List the schemes under which a bound on this model is safe, with the favourite first."""
    dimension = model.dimension if may_stratify else None

    def is_favourite(scheme: Scheme) -> bool:
        # A size that can only double is too long a step in cost for a tree.
        has_fine_steps = model.has_linear_size or not scheme.needs_power_of_two
        return dimension in scheme.best_dimensions and has_fine_steps

    safe = [s for s in SCHEMES.values() if s.is_stratified and not s.safer]
    fitting = [scheme for scheme in safe if dimension and dimension <= scheme.max_dimension]
    return [*sorted(fitting, key=is_favourite, reverse=True), IID]


def profile_best_scheme(
    executor: Executor,
    task: GapTask,
    schemes: Sequence[Scheme],
    threads: int,
    budget: float,
    run_seconds: float,
) -> Profile:
    """Spend ``budget`` seconds on a pilot for a run of about ``run_seconds``."""
    pilots = {
        s: Pilot(executor, replace(task, scheme=s), threads, budget, "pilot") for s in schemes
    }
    favourite = pilots[winner := schemes[0]]
    waves = -(-COMPARED_REPLICATIONS // threads) * len(schemes)
    most_seconds = COMPARISON_SHARE * budget / waves
    list(favourite.grow(most_seconds))
    n, seconds = favourite.last.n, favourite.last.seconds

    def noise(scheme: Scheme) -> float:
        """Forecast the standard deviation at the largest size that the run could afford."""
        timing = pilots[scheme].last
        growth = max(1.0, run_seconds * threads / LEAST_REPLICATIONS / timing.seconds)
        deviation = timing.variance**0.5 / growth ** noise_order(scheme)
        return float(deviation if scheme == schemes[0] else HANDICAP * deviation)

    if seconds <= 2 * most_seconds:
        compared = [
            s for s in schemes if s == winner or LEAST_COMPARED <= n <= pilots[s].largest_size
        ]
        for scheme in compared:
            pilots[scheme].measure(n, COMPARED_REPLICATIONS, seconds, untimed=UNTIMED)
        # A scheme that shows no noise at all has missed something that another has seen.
        winner = min((s for s in compared if noise(s) or s == winner), key=noise)
    best = pilots[winner]
    if best is not favourite:
        ratio = best.last.seconds / favourite.last.seconds
        smaller = favourite.timings[-2:-1]
        best.timings[:0] = (t._replace(seconds=ratio * t.seconds, samples=1) for t in smaller)
    list(best.grow())
    return Profile(winner, best.timings, executor.model.has_linear_cost, best.effort)
