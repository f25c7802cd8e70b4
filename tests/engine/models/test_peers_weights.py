"""Weights from other portfolio libraries are optimal under the matching options."""

import pandas as pd
import pytest

import jackgap
from support import EXAMPLES

pytestmark = pytest.mark.long
PRICES = pd.read_csv(EXAMPLES / "prices.csv", index_col=0, parse_dates=True)
RETURNS = PRICES.pct_change()[1:]
HELD = pd.Series(0.2, PRICES.columns)
SECTORS = dict(zip(PRICES, ["Shares", "Shares", "Real", "Real", "Debt"], strict=True))
#: Both libraries divide a variance by one period less, as a fitted normal does.
MEAN_VARIANCE = {"utility": "mean-variance", "distribution": "normal"}


def assert_optimal(weights, **options):
    """To their solvers' tolerance, and no longer so under a risk aversion that is a tenth off."""
    result = jackgap.certify(PRICES, candidate=weights, **options)
    other = options | {"risk_aversion": options["risk_aversion"] * 1.1}
    assert result.exact and result.upper < 2e-8
    assert jackgap.certify(PRICES, candidate=weights, **other).upper > 2e-7


def test_pyportfolioopt():
    from pypfopt import EfficientFrontier, objective_functions

    frontier = EfficientFrontier(
        12 * RETURNS.mean(), 12 * RETURNS.cov(), (-0.2, 0.9), solver="CLARABEL"
    )
    frontier.add_sector_constraints(SECTORS, {"Real": 0.1}, {"Shares": 0.3})
    frontier.add_objective(objective_functions.transaction_cost, w_prev=HELD.to_numpy(), k=0.003)
    mandate = {"min_weight": -0.2, "max_weight": 0.9, "holdings": HELD, "cost": 0.003 / 12}
    mandate |= {"groups": SECTORS, "limit": ["Real >= 0.1", "Shares <= 0.3"]}
    assert_optimal(frontier.max_quadratic_utility(8), risk_aversion=8, **MEAN_VARIANCE, **mandate)


@pytest.mark.parametrize("measure", ["VARIANCE", "CVAR"])
def test_skfolio(measure):
    skfolio = pytest.importorskip("skfolio", reason="`make test-long` installs it")
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    is_variance = measure == "VARIANCE"
    aversion = 4 if is_variance else 0.3
    model = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_measure=skfolio.RiskMeasure[measure],
        risk_aversion=aversion,
        min_weights=-0.3,
        max_short=0.1,
        previous_weights=HELD.to_numpy(),
        transaction_costs=0.0005,
        groups={name: [sector] for name, sector in SECTORS.items()},
        linear_constraints=["Shares <= 0.3"],
    ).fit(RETURNS)
    options = {"utility": "cvar", "risk_aversion": aversion / (1 + aversion)}
    options = MEAN_VARIANCE | {"risk_aversion": 2 * aversion} if is_variance else options
    options |= {"min_weight": -0.3, "max_weight": 1, "max_leverage": 1.2}
    options |= {"holdings": HELD, "cost": 0.0005}
    weights = pd.Series(model.weights_, PRICES.columns)
    assert_optimal(weights, groups=SECTORS, limit="Shares <= 0.3", **options)
