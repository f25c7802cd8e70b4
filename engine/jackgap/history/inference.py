"""Bound and estimate a candidate's gap under the unknown distribution behind a data set.

The upper bound is by subbagging (Lam and Qian), the lower bound by a walk-forward test, the
estimate by the generalised jackknife, and the noise by a block bootstrap of the null hypothesis.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jackgap.arrays import Floats, by_name
from jackgap.history.subsampling import Subsamples, SubsamplingTask
from jackgap.history.walk_forward import WalkForward, walk_forward
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.precision import resolution
from jackgap.reducer.estimates import t_quantile
from jackgap.reducer.time_series import block_length, block_resamples, mean_error, resample_size
from jackgap.replication.pacing import TIMING_COLUMNS, Paced
from jackgap.replication.sample_tasks import SampleTask
from jackgap.replication.schemes import IID
from jackgap.replication.tail import tail_of

#: With fewer periods, the walk-forward test has too few to start from, and no bound is reliable.
LEAST_PERIODS = 24
#: The range of the number of partitions. The time decides within it.
LEAST_PARTITIONS, MOST_PARTITIONS = 10, 50
#: So many are timed first. One alone may have paid for compiling, or met a pause.
TIMED_PARTITIONS = 2
#: The resamples that tell how much of a binding constraint's multiplier is noise.
MULTIPLIER_RESAMPLES = 16
#: The walk-forward gains are kept as a running sum at so many points, for the report's figure.
DRAWN_POINTS = 200

#: Runs a task on so many numbers, each of which is guessed to take so many seconds.
Run = Callable[[SampleTask, int, float], Floats]


def infer_gap(
    model: StochasticProgram,
    candidate: Floats,
    confidence: float,
    seed: int,
    run: Run = lambda task, count, _: task(range(count)),
    seconds: float = math.inf,
) -> dict[str, Any]:
    """Return the fields of `OutOfSample` that are in the objective's units, and the ``value``.

    That is the candidate's mean objective in the model's observations. The partitions are as many
    as fit in about ``seconds`` of one thread.
    """
    data = model.observations
    assert data is not None
    n, length = len(data), block_length(data)
    size = resample_size(data, length)
    optimum, value = model.solve(data), model.refitted_value(candidate, data)
    precision = resolution(model.tolerance, value)

    def cut(gap: float) -> float:
        return float(gap) if gap > precision else 0.0

    hindsight = cut(optimum.value - value if model.maximise else value - optimum.value)
    # Without a way to make the candidate optimal, the data's own optimum stands in for it.
    null_data, null_optimum = data, optimum.x
    if model.make_optimal:
        rng = stream(seed, Purpose.BLOCKS, 1)
        resamples = list(block_resamples(rng, n, MULTIPLIER_RESAMPLES, size, length))
        null_data, null_optimum = model.make_optimal(model, candidate, resamples), candidate
    walk = walk_forward(model, candidate, length)
    lower, p_value = _lower_bound(walk, length, confidence, precision)

    costs = model.scenario_objectives(candidate, data) * (-1.0 if model.maximise else 1.0)
    task = SubsamplingTask(
        model,
        IID,
        n,
        seed,
        candidate=candidate,
        costs=costs,
        block_length=length,
        resample_size=size,
        null_data=null_data,
        null_optimum=null_optimum,
    )
    timed = Paced(task, TIMED_PARTITIONS, 1, math.inf, math.inf)(range(TIMED_PARTITIONS))
    first, each = timed[:, :-TIMING_COLUMNS], max(float(timed[:, -TIMING_COLUMNS].min()), 1e-9)
    rest = int(np.clip(seconds / each, LEAST_PARTITIONS, MOST_PARTITIONS)) - len(first)
    rows = np.vstack([first, run(replace(task, first=len(first)), rest, each)])
    subsamples = Subsamples.from_rows(rows)
    noise = np.sort(subsamples.null_gaps.ravel())
    if model.make_optimal:
        p_value = (1 + np.count_nonzero(noise >= hindsight - precision)) / (1 + len(noise))
    upper = cut(_upper_bound(subsamples.losses, costs, length, confidence))
    lower = cut(min(lower, upper))
    # The generalised jackknife. In short data the bias falls as 1 / sqrt(n), as constraints bind.
    estimate = hindsight - max(subsamples.half_gaps.mean() - hindsight, 0) / (math.sqrt(2) - 1)
    is_shown = walk and lower and model.is_convex
    return {
        "value": value,
        "hindsight": hindsight,
        "noise": cut(float(np.median(noise))),
        "p_value": float(p_value),
        "lower": lower,
        "upper": upper,
        "estimate": cut(min(max(estimate, lower), upper)),
        "periods": n,
        "block_length": length,
        "better": by_name(model.names, walk.mean_solution) if walk and is_shown else None,
        "noise_sample": noise.tolist(),
        "walk_forward": _running_gains(walk) if walk else {},
    }


def _lower_bound(
    walk: WalkForward | None, length: int, confidence: float, precision: float
) -> tuple[float, float]:
    """Return a lower bound on the mean walk-forward gain, and the p-value of there being none."""
    from scipy.special import stdtr

    if walk is None or (mean := walk.gains.mean()) <= precision:
        return 0.0, 1.0
    error, degrees = mean_error(walk.gains, length)
    (for_tail,) = tail_of([-walk.gains]).allowance(error, confidence)
    bound = mean - t_quantile(degrees, confidence) * error - for_tail
    return float(bound), float(stdtr(degrees, (for_tail - mean) / max(error, 1e-300)))


def _upper_bound(losses: Floats, costs: Floats, length: int, confidence: float) -> float:
    """Bound the gap by the mean gap of the halves, whose expectation is at least the true gap.

    A period's mean loss over the partitions is its influence on that U-statistic, so the standard
    error is that of their mean. Taking only some of all partitions adds a little.
    """
    influences = losses.mean(axis=0)
    error, degrees = mean_error(influences, length)
    error = math.hypot(error, losses.mean(axis=1).std(ddof=1) / math.sqrt(len(losses)))
    (for_tail,) = tail_of([influences], [costs]).allowance(error, confidence)
    return float(influences.mean() + t_quantile(degrees, confidence) * error + for_tail)


def _running_gains(walk: WalkForward) -> dict[str, list[float]]:
    """Return the running sum of the gains, at up to `DRAWN_POINTS` periods."""
    sums = np.append(0.0, walk.gains.cumsum())
    kept = np.unique(np.linspace(0, len(walk.gains), DRAWN_POINTS).astype(int))
    return {"period": (walk.first + kept).tolist(), "gain": sums[kept].tolist()}
