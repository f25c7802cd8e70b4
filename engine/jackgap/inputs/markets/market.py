"""`Market`, the data of a portfolio model: a table of gross returns, or its first two moments."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, suggestion
from jackgap.inputs.names import NameIndex, tidy
from jackgap.models.interface import LastPrices

MAX_ASSETS = 5000
MOMENT_KEYS = (
    *("assets", "mean", "sd", "annual_mean", "annual_sd"),
    *("correlation", "covariance", "periods_per_year"),
)


@dataclass(frozen=True)
class Market:
    """Assets with their historical gross returns or their moments, and notes on the reading."""

    assets: list[str]
    #: Periods by assets, oldest first; or None, with the mean gross return and covariance instead.
    gross: Floats | None = None
    mean: Floats | None = None
    covariance: Floats | None = None
    periods_per_year: float | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    last_prices: LastPrices | None = None

    def only(self, assets: Any) -> "Market":
        """Restrict a market that is given by its moments to some of its assets."""
        assert self.mean is not None and self.covariance is not None
        keep = NameIndex(self.assets, "asset").select(assets, "--assets")
        mean, covariance = self.mean[keep], self.covariance[np.ix_(keep, keep)]
        return replace(
            self, assets=[self.assets[k] for k in keep], mean=mean, covariance=covariance
        )


def check_asset_count(count: int, place: str) -> None:
    if count > MAX_ASSETS:
        raise InputError(
            f"{place} has {count:,} assets; the maximum is {MAX_ASSETS:,}. Choose with --assets."
        )


def market_of_moments(given: Mapping[str, Any], place: str) -> Market:
    """Build a market from the means and the covariances or correlations of net returns.

    Returns are fractions. Annual ones are divided among 12 periods by default.
    """
    for key in given:
        if key not in MOMENT_KEYS:
            raise InputError(f"{place}: unknown key {key!r}. {suggestion(str(key), MOMENT_KEYS)}")
    prefix = "annual_" if "annual_mean" in given else ""
    spread = ["covariance"] if "covariance" in given else [f"{prefix}sd", "correlation"]
    needed = {"assets", f"{prefix}mean", *spread}
    is_list = isinstance(given.get("assets"), list | tuple)
    if needed != given.keys() - {"periods_per_year"} or not is_list:
        raise InputError(
            f"{place} needs a list of assets, mean, sd and correlation; or annual_mean and "
            "annual_sd in place of mean and sd; or covariance in place of sd and correlation."
        )
    assets = [tidy(name) for name in given["assets"]]
    check_asset_count(count := len(assets), place)
    if not assets or len(set(assets)) < count:
        repeated = [name for name, times in Counter(assets).items() if times > 1]
        raise InputError(f"{place}: the assets must be distinct and at least one; see {repeated}.")

    def numbers(key: str, *shape: int) -> Floats:
        """Return the value of a key as a finite array of this shape."""
        value = given[key]
        try:
            # A labelled Series or DataFrame is matched by name.
            if hasattr(value, "loc"):
                value = value.loc[(list(given["assets"]),) * len(shape)]
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError, KeyError):
            array = np.array(np.nan)
        if array.shape != shape or not np.isfinite(array).all():
            size = " by ".join(map(str, shape)) or "one"
            raise InputError(f"{place}: {key} must be {size} finite numbers, to match the assets.")
        return array

    periods = float(numbers("periods_per_year")) if "periods_per_year" in given else None
    periods = 12.0 if prefix and periods is None else periods
    mean, matrix = numbers(f"{prefix}mean", count), numbers(spread[-1], count, count)
    _check_matrix(matrix, spread[-1], assets, place)
    deviation = np.ones(count) if "covariance" in given else numbers(spread[0], count)
    covariance = (matrix + matrix.T) / 2 * np.outer(deviation, deviation)
    if deviation.min() < 0 or (periods is not None and periods <= 0):
        raise InputError(
            f"{place}: deviations cannot be negative, and periods_per_year is above 0."
        )
    if np.abs(mean).max() >= (3 if prefix else 0.8) or np.diag(covariance).max() > 9:
        raise InputError(f"{place}: give net returns as fractions, such as 0.05 for 5%.")
    scale = periods if prefix and periods else 1.0
    basis = f"annual, divided among {scale:g} periods" if prefix else "for one period"
    note = f"Read the moments of {count} assets from {place}, {basis}."
    return Market(assets, None, 1 + mean / scale, covariance / scale, periods, [note])


def _check_matrix(matrix: Floats, name: str, assets: list[str], place: str) -> None:
    """Refuse a covariance or correlation matrix that is not symmetric positive semidefinite."""
    size = np.abs(matrix).max()
    i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
    if abs(matrix[i, j] - matrix[j, i]) > 1e-9 * size:
        raise InputError(
            f"{place}: the {name} of {assets[i]!r} and {assets[j]!r} is given as both "
            f"{matrix[i, j]:g} and {matrix[j, i]:g}. Make the matrix symmetric."
        )
    if name == "correlation" and not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9):
        raise InputError(f"{place}: the correlation matrix needs 1 all along its diagonal.")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-10 * size or np.diag(matrix).min() < 0:
        raise InputError(
            f"{place}: the {name} matrix is not positive semidefinite: its smallest eigenvalue is "
            f"{smallest:.3g}. Give it with more digits, or estimated from the same periods "
            "throughout."
        )
