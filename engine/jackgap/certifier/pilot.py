"""The pilot: which scheme does best, and how its cost, bias and noise go with n."""

from dataclasses import replace

from jackgap.certifier.forecast import LEAST_REPLICATIONS, Profile, noise_order
from jackgap.certifier.lab import Lab
from jackgap.certifier.ladder import Ladder
from jackgap.models.base import Model
from jackgap.models.staged import Staged
from jackgap.replication.errands import Gap
from jackgap.replication.sampling import BLURRED, SOBOL_DIMENSIONS, VARIED

#: Up to this many dimensions, Sobol points are expected to beat a Latin hypercube.
FEW_DIMENSIONS = 32
#: The schemes race over so many replications, of at least this size, in this share of the pilot.
RACE_REPLICATIONS, LEAST_RACED, RACE_SHARE = 12, 64, 0.4
#: The slowest of them may have paid for setting up, or met a pause of the machine.
SLOW_PIECES = 2
#: So few replications tell the noise only roughly, so the favourite must lose by this factor.
HANDICAP = 1.5


def schemes_for(model: Model, *, may_stratify: bool) -> tuple[str, ...]:
    """The favourite comes first."""
    if not (model.dimension and may_stratify):
        return ("iid",)
    if model.dimension > SOBOL_DIMENSIONS:
        return VARIED, "iid"
    # Sobol's sizes double, which for a tree is too long a step in cost.
    is_few = 1 < model.dimension <= FEW_DIMENSIONS and not isinstance(model, Staged)
    return (BLURRED, VARIED, "iid") if is_few else (VARIED, BLURRED, "iid")


def pilot(
    lab: Lab, gap: Gap, schemes: tuple[str, ...], threads: int, allowance: float, run: float
) -> Profile:
    """It takes ``allowance`` seconds, and prepares a run of about ``run`` seconds."""
    ladders = {
        scheme: Ladder(lab, replace(gap, sampling=scheme), threads, allowance, "pilot")
        for scheme in schemes
    }
    favourite = ladders[winner := schemes[0]]
    waves = -(-RACE_REPLICATIONS // threads) * len(schemes)
    dearest = RACE_SHARE * allowance / waves
    list(favourite.climb(dearest))
    top = favourite.top

    def promise(scheme: str) -> float:
        """The noise of the largest sample that the run could afford."""
        rung = ladders[scheme].top
        growth = max(1.0, run * threads / LEAST_REPLICATIONS / rung.seconds)
        noise = rung.variance**0.5 / growth ** noise_order(scheme)
        return float(noise if scheme == schemes[0] else HANDICAP * noise)

    if top.seconds <= 2 * dearest:
        raced = [s for s in schemes if s == winner or LEAST_RACED <= top.n <= ladders[s].most]
        for scheme in raced:
            ladders[scheme].step(top.n, RACE_REPLICATIONS, top.seconds, slow=SLOW_PIECES)
        # A scheme that shows no noise at all has missed something that another has seen.
        winner = min((s for s in raced if promise(s) or s == winner), key=promise)
    own = ladders[winner]
    if own is not favourite:
        share = own.top.seconds / favourite.top.seconds
        lower = (rung._replace(seconds=share * rung.seconds) for rung in favourite.rungs[-2:-1])
        own.rungs[:0] = (rung._replace(samples=1) for rung in lower)
    list(own.climb())
    return Profile(winner, own.rungs, lab.model.has_linear_cost, own.effort)
