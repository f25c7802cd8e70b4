"""Markets whose true distribution is known, and from which short histories are drawn."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from jackgap.commands.options import StudyOptions
from jackgap.commands.settings import Settings
from jackgap.inputs.catalog import build_model
from jackgap.inputs.choices import ModelChoices

#: The periods of a history, and of a year.
MONTHS, DAYS = (120, 12), (1260, 252)
#: The numbers in the sample that stands for the true distribution.
REFERENCE_NUMBERS = 1_500_000
#: The weights of the last shock and of the last variance in GARCH(1, 1).
GARCH = 0.1, 0.85
MEAN_VARIANCE = {"utility": "mean-variance", "risk_aversion": 4}
EXPONENTIAL = {"utility": "exponential", "risk_aversion": 4}
CRRA = {"utility": "crra", "risk_aversion": 4}
LOG, CVAR = {"utility": "log"}, {"utility": "cvar", "cvar_level": 0.9, "risk_aversion": 0.15}


class World(NamedTuple):
    """Stocks with volatilities of 15% to 30% and correlations of 0.3, or else ten calm funds."""

    assets: int
    calendar: tuple[int, int]
    #: An autocorrelation, or "GARCH".
    process: float | str
    objective: dict
    #: Options, by the words that describe them.
    mandate: str = "long only"
    #: None for an optimum inside the simplex. Otherwise three assets are held, and the others
    #: fall short by so much a year.
    shortfall: float | None = None
    #: One fund earns 12% and the others 3%, at a volatility of 6%.
    has_star: bool = False

    def __hash__(self):
        return hash(repr(self))

    @property
    def label(self):
        process = f"AR {self.process}" if self.process not in (0, "GARCH") else self.process
        place = "inside" if self.shortfall is None else f"corner, {self.shortfall:.0%}"
        periods = "months" if self.calendar == MONTHS else "days"
        parts = self.assets, periods, process or "independent", self.objective["utility"]
        return ", ".join(map(str, (*parts, self.mandate, "one star" if self.has_star else place)))

    def moments(self):
        rng, year = np.random.default_rng(self.assets), self.calendar[1]
        if self.has_star:
            means = np.append(0.12, np.full(self.assets - 1, 0.03))
            return means / year, 0.06**2 / year * np.eye(self.assets)
        deviations = rng.uniform(0.15, 0.3, self.assets) / year**0.5
        covariance = (0.3 + 0.7 * np.eye(self.assets)) * np.outer(deviations, deviations)
        weights = rng.dirichlet(np.full(self.assets, 8.0))
        if self.shortfall is not None:
            weights[3:], weights[:3] = 0, weights[:3] / weights[:3].sum()
        # The means at which these weights are about optimal.
        aversion = {"log": 1, "cvar": 0.15 * 1.755 / (weights @ covariance @ weights) ** 0.5}
        means = aversion.get(self.objective["utility"], 4) * covariance @ weights
        return means - (weights == 0) * (self.shortfall or 0) / year, covariance

    def shocks(self, rng, n):
        """Rows of variance 1, in the order of time."""
        shocks = rng.standard_normal((n + 100, self.assets))
        if self.process == "GARCH":
            variance, market = 1.0, shocks.sum(axis=1) ** 2 / self.assets
            for row, square in zip(shocks, market.tolist(), strict=True):
                row *= variance**0.5
                variance = 1 - sum(GARCH) + (GARCH[0] * square + GARCH[1]) * variance
        elif rho := self.process:
            shocks = lfilter([(1 - rho**2) ** 0.5], [1, -rho], shocks, axis=0)
        return shocks[100:]

    def returns(self, shocks):
        means, covariance = self.moments()
        return np.maximum(1 + means + shocks @ np.linalg.cholesky(covariance).T, 0.2)

    def history(self, seed):
        return self.returns(self.shocks(np.random.default_rng([seed, 1]), self.calendar[0]))

    @property
    def options(self):
        equal = {f"asset_{k + 1}": 1 / self.assets for k in range(self.assets)}
        mandate = {
            "long only": {},
            "capped": {"max_weight": 0.25},
            "short": {"min_weight": -0.1, "max_leverage": 1.6},
            "sectors": {"limit": ["asset_1 + asset_2 <= 0.5", "asset_4 + asset_5 >= 0.1"]},
            "cash": {"cash": 0.03},
            "turnover and costs": {"holdings": equal, "max_turnover": 0.8, "cost": "10bp"},
        }[self.mandate]
        return {"values": "gross", "periods_per_year": self.calendar[1]} | self.objective | mandate

    def model(self, gross):
        return build_model(gross, Settings(StudyOptions, self.options).pick(ModelChoices))


@cache
def truth(world):
    """The true problem, and its optimum: on a large sample with exactly the right two moments."""
    half = world.shocks(np.random.default_rng(0), REFERENCE_NUMBERS // world.assets // 2)
    shocks = np.vstack([half, -half])
    whitened = np.linalg.solve(np.linalg.cholesky(shocks.T @ shocks / len(shocks)), shocks.T).T
    model = world.model(world.returns(whitened))
    return model, model.exact_optimum()


@cache
def candidates(world):
    """The optimum, and a plainly poor candidate, each with its true gap."""
    model, optimum = truth(world)
    if world.has_star:
        poor = np.append(0.0, np.full(world.assets - 1, 1 / (world.assets - 1)))
    else:
        # The optimum of another history, which is what an investor who trusts hindsight holds.
        poor = world.model(world.history(10**9)).exact_optimum().x[: model.assets]
    poor, _ = model.feasible(np.append(poor, optimum.x[model.assets :]))
    return [(optimum.x, 0.0), (poor, optimum.value - model.exact_value(poor))]


WORLDS = [
    World(5, MONTHS, 0, CRRA),
    World(5, MONTHS, 0.5, LOG, shortfall=0.0),
    World(5, MONTHS, 0.3, CVAR, "sectors", 0.02),
    World(5, DAYS, "GARCH", CRRA, "cash"),
    World(10, MONTHS, 0, EXPONENTIAL),
    World(10, MONTHS, 0, EXPONENTIAL, shortfall=0.02),
    World(10, MONTHS, 0, MEAN_VARIANCE, shortfall=0.06),
    World(10, MONTHS, "GARCH", CVAR),
    World(10, MONTHS, 0.3, CRRA, "short"),
    World(10, MONTHS, 0.5, MEAN_VARIANCE),
    World(10, MONTHS, 0.5, CRRA, "turnover and costs", 0.02),
    World(10, DAYS, 0, MEAN_VARIANCE, shortfall=0.04),
    World(10, DAYS, 0.5, EXPONENTIAL, "capped"),
    World(20, MONTHS, "GARCH", LOG, "capped", 0.03),
    World(20, DAYS, 0.3, CRRA, shortfall=0.02),
    World(50, MONTHS, 0, CRRA),
    World(50, MONTHS, 0.3, MEAN_VARIANCE, shortfall=0.04),
    World(50, DAYS, "GARCH", EXPONENTIAL),
    # Here a poor candidate's gap is clear, so both bounds are tight.
    World(10, MONTHS, 0, EXPONENTIAL, has_star=True),
    World(10, MONTHS, "GARCH", CVAR, has_star=True),
    World(10, MONTHS, 0.3, MEAN_VARIANCE, "capped", has_star=True),
    World(5, MONTHS, 0.5, CRRA, has_star=True),
    World(5, DAYS, 0.5, LOG, has_star=True),
]
