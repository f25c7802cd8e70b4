"""The settings of `assess` that `certify` is held against, each with all of the same time."""

import numpy as np

#: The scheme, the replications, and the estimator whose limit is quoted if it is supported.
PLAIN = [("iid", 10, "mrp"), ("iid", 40, "mrp"), ("iid", 30, "adaptive")]
STRATIFIED = [(scheme, r, "mrp") for scheme in ("lhs", "sobol") for r in (10, 20, 40)]
#: With a hundred runs or fewer, a coverage below this is clearly too low.
LEAST_COVERAGE = 0.88
#: Below a solver's tolerance, two excesses are the same.
ROUNDING_ERROR = 1e-9


def settings_within(cost, budget, *, is_stratified=False):
    """The scheme, n, r and estimator. A replication takes ``cost(n, parts, scheme)``."""
    found = []
    for scheme, r, estimator in PLAIN + STRATIFIED * is_stratified:
        steps, parts = 1 if scheme == "sobol" else 16, 4 if estimator == "adaptive" else 1
        sizes = (int(2 ** (k / steps)) * 4 for k in range(20 * steps, -1, -1))
        if n := next((n for n in sizes if r * cost(n, parts, scheme) <= budget), 0):
            found.append((scheme, n, r, estimator))
    return found


def excess_ratios(own, grid):
    """Against the best setting that covers: the geometric mean over the problems, and the median.

    ``grid`` is an array of settings by problems by the coverage and the mean excess.
    """
    coverage, excess = np.moveaxis(grid, -1, 0)
    covers = coverage >= np.minimum(LEAST_COVERAGE, coverage.max(axis=0))
    ratios = (own + ROUNDING_ERROR) / (
        np.where(covers, excess, np.inf).min(axis=0) + ROUNDING_ERROR
    )
    return float(np.exp(np.log(ratios).mean())), float(np.median(ratios))
