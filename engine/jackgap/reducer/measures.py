"""Measures of an estimator against the true gap: bias, mean squared error and coverage."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.reducer.estimates import Estimates, Estimator, EstimatorSettings
from jackgap.reducer.values import Values
from jackgap.results import Performance

COVERAGE_LEVELS = (*(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99)


def mean_and_error(outcomes: Floats | NDArray[np.bool_]) -> tuple[float, float]:
    """Return the mean of the runs' outcomes, and its standard error."""
    count = len(outcomes)
    if count < 2:
        return float(outcomes[0]) if count else math.nan, math.nan
    # A proportion takes the binomial formula.
    deviation = outcomes.std(ddof=0 if outcomes.dtype == bool else 1)
    # The mean of equal numbers may be off in its last digit, which is no sampling error.
    deviation *= outcomes.min() != outcomes.max()
    return float(outcomes.mean()), float(deviation / math.sqrt(count))


def performance(
    estimates: Estimates, true_gap: Floats | float, precision: float, scenarios: float
) -> Performance:
    """Measure one estimator over all runs. ``precision`` is the solver's error."""
    error, certified = estimates.estimate - true_gap, ~np.isnan(estimates.bound)
    outcomes = {
        "mean": estimates.estimate,
        "bias": error,
        "mse": error**2,
        "mse_minus": np.minimum(error, 0) ** 2,
        "mse_plus": np.maximum(error, 0) ** 2,
        "below": error < -precision,
        "coverage": (estimates.upper >= true_gap - precision)[certified],
        "mean_upper": estimates.upper[certified],
        "certified": certified,
    }
    measures = {}
    for name, outcome in outcomes.items():
        measures[name], measures[f"{name}_se"] = mean_and_error(outcome)
    return Performance(**measures, scenarios=scenarios)


def coverage_function(
    estimator: Estimator, values: Values, tuning: EstimatorSettings, true_gap: float
) -> dict[float, float]:
    """Measure the coverage at each nominal level. Unless beta is fixed, it moves with the level."""
    uppers = (
        estimator.compute(values, replace(tuning, confidence=level)).upper
        for level in COVERAGE_LEVELS
    )
    covered = [float(np.mean(upper >= true_gap - values.precision)) for upper in uppers]
    return dict(zip(COVERAGE_LEVELS, covered, strict=True))


def fitted_order(sizes: Sequence[int], errors: Sequence[Floats]) -> tuple[float, float]:
    """Fit the p of bias = a / n^p by least squares on logarithms. Returns p and its standard error.

    ``errors`` holds each run's error at each size. A run shares its streams across the sizes, so
    the fit is linearised run by run. A bias that is not clearly off zero gives NaN.
    """
    if len(set(sizes)) < 2:
        return math.nan, math.nan
    biases, noise = np.transpose([mean_and_error(error) for error in errors])
    if not ((biases > 2 * noise).all() or (biases < -2 * noise).all()):
        return math.nan, math.nan
    centred = np.log(sizes) - np.log(sizes).mean()
    weights = -centred / (centred @ centred)
    _, error = mean_and_error((weights / biases) @ np.array(errors))
    return float(weights @ np.log(np.abs(biases))), error
