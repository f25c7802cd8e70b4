"""Distributions of one period's gross returns: historical, normal, lognormal and Student's t.

Every gross return is raised to at least `FLOOR`, since utilities are undefined at zero wealth.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.portfolio import ctypes_solver
from jackgap.kernel.portfolio.layout import FLOOR, ReturnSampler

#: Fitted degrees of freedom stay where the kurtosis is finite, and short of a plain normal.
MIN_DOF, MAX_DOF = 4.5, 100.0


def covariance_factor(covariance: Floats) -> Floats:
    """Return F with F F' = covariance: Cholesky's, or the symmetric root of a singular matrix.

    Both are unique, so a seed draws the same sample whatever library does the algebra.
    """
    deviation = np.sqrt(np.diag(covariance))
    unit = np.where(deviation > 0, deviation, 1.0)
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] > 1e-8:
        return deviation[:, None] * np.linalg.cholesky(correlation)
    roots = np.sqrt(np.where(values > 1e-12 * values[-1], values, 0.0))
    return deviation[:, None] * (vectors * roots @ vectors.T)


def matching_scenarios(mean: Floats, factor: Floats) -> Floats:
    """Return two scenarios for each asset, with exactly this mean and the covariance F F'."""
    return mean + math.sqrt(len(mean)) * np.concatenate([factor.T, -factor.T])


class Distribution(ABC):
    """The joint distribution of the assets' gross returns."""

    #: Each asset's expected gross return, but for the floor.
    expected: Floats

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of uniform numbers that make one scenario."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Draw n independent scenarios, one in each row."""

    @abstractmethod
    def from_uniform(self, uniforms: Floats) -> Floats:
        """Turn each row of uniform numbers into a scenario, by inverse transforms."""

    @abstractmethod
    def sampler(self, pool: Indices) -> ReturnSampler:
        """Return the record from which compiled code draws the same scenarios."""


class Historical(Distribution):
    """The empirical distribution of a table: each period is equally likely."""

    dimension = 1

    def __init__(self, table: Floats) -> None:
        # From the worst period to the best, so that stratifying the uniform stratifies the market.
        self.table = np.maximum(table[np.argsort(table.sum(axis=1), kind="stable")], FLOOR)
        self.expected = self.table.mean(axis=0)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, 1)))

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self.table[(uniforms[:, 0] * len(self.table)).astype(np.int64)]

    def sampler(self, pool: Indices) -> ReturnSampler:
        return ctypes_solver.table_sampler(self.table, pool)


@dataclass
class Elliptical(Distribution):
    """A distribution that is built from correlated normals with this mean and covariance."""

    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        self.factor, self.expected = covariance_factor(self.covariance), self.mean

    @property
    def dimension(self) -> int:
        return len(self.mean)

    def _gross(self, normals: Floats) -> Floats:
        """Turn independent standard normals into floored gross returns."""
        return np.maximum(self.mean + normals @ self.factor.T, FLOOR)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self._gross(rng.standard_normal((n, len(self.mean))))

    def from_uniform(self, uniforms: Floats) -> Floats:
        from scipy.special import ndtri

        return self._gross(ndtri(uniforms))


class Normal(Elliptical):
    """Multivariate normal gross returns."""

    def sampler(self, pool: Indices) -> ReturnSampler:
        return ctypes_solver.normal_sampler(self.mean, self.factor, pool)

    @cached_property
    def floor_effect(self) -> float:
        """The most that flooring adds to an asset's mean return."""
        shortfalls = [0.0]
        for mean, deviation in zip(self.mean, np.sqrt(np.diag(self.covariance)), strict=True):
            if deviation > 0:
                z = mean / deviation
                density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                shortfalls.append(deviation * (density - z * math.erfc(z / math.sqrt(2)) / 2))
        return max(shortfalls)


class LogNormal(Elliptical):
    """Lognormal gross returns. The mean and covariance are those of the logarithms."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expected = np.exp(self.mean + np.diag(self.covariance) / 2)

    def _gross(self, normals: Floats) -> Floats:
        return np.maximum(np.exp(self.mean + normals @ self.factor.T), FLOOR)

    def sampler(self, pool: Indices) -> ReturnSampler:
        return ctypes_solver.normal_sampler(self.mean, self.factor, pool, is_logarithm=True)


@dataclass
class StudentT(Elliptical):
    """Multivariate t gross returns, scaled to have the given covariance."""

    dof: float = MIN_DOF

    @property
    def dimension(self) -> int:
        return len(self.mean) + 1

    def _scale_to_t(self, normals: Floats, chi_square: Floats) -> Floats:
        return self._gross(normals * np.sqrt((self.dof - 2) / chi_square)[:, None])

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self._scale_to_t(
            rng.standard_normal((n, len(self.mean))), rng.chisquare(self.dof, n)
        )

    def from_uniform(self, uniforms: Floats) -> Floats:
        from scipy.special import chdtri, ndtri

        return self._scale_to_t(ndtri(uniforms[:, :-1]), chdtri(self.dof, uniforms[:, -1]))

    def sampler(self, pool: Indices) -> ReturnSampler:
        return ctypes_solver.normal_sampler(self.mean, self.factor, pool, dof=self.dof)


def fit_dof(table: Floats) -> float:
    """Return the degrees of freedom whose excess kurtosis, 6 / (dof - 4), is the median asset's."""
    centred = (table - table.mean(axis=0))[:, np.ptp(table, axis=0) > 0]
    if not centred.size:
        return MAX_DOF
    excess = np.median((centred**4).mean(axis=0) / (centred**2).mean(axis=0) ** 2) - 3
    return float(np.clip(4 + 6 / max(excess, 1e-9), MIN_DOF, MAX_DOF))
