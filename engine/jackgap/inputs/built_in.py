"""The built-in example models, which MODEL may give by name."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.inputs.choices import TREE_OPTIONS, InputKind, ModelChoices
from jackgap.inputs.markets import source as markets
from jackgap.inputs.markets.market import market_of_moments
from jackgap.inputs.programs import multistage_model, two_stage_model
from jackgap.models.interface import StochasticProgram
from jackgap.models.newsvendor import Newsvendor
from jackgap.models.two_stage.farmer import farmer

Builder = Callable[[str, ModelChoices], StochasticProgram]


def _refuse_options(name: str, choices: ModelChoices) -> None:
    choices.refuse_portfolio(f"has no use with {name}")
    choices.program.refuse_all(f"has no use with {name}")


def by_formula(model: Callable[[], StochasticProgram]) -> Builder:
    """Make the builder of a model that is solved in closed form, and takes no options."""

    def build(name: str, choices: ModelChoices) -> StochasticProgram:
        _refuse_options(name, choices)
        if choices.solver != "auto":
            choices.refuse(["solver"], f"has no use with {name}, which is solved by a formula")
        return model()

    return build


def _funds() -> dict[str, Any]:
    return dict(json.loads(Path(__file__).with_name("etf14.json").read_text()))


def _etf14(name: str, choices: ModelChoices) -> StochasticProgram:
    note = "The 14 funds of Partani, Morton and Popova (2006), with monthly returns."
    return markets.KIND.build(replace(market_of_moments(_funds(), name), notes=[note]), choices)


def _farmer(name: str, choices: ModelChoices) -> StochasticProgram:
    _refuse_options(name, choices)
    return two_stage_model(farmer(), choices)


def _rebalance(name: str, choices: ModelChoices) -> StochasticProgram:
    """Build the multistage problem of rebalancing a portfolio of the 14 funds."""
    from jackgap.models.multistage.rebalance import rebalance, yearly_returns

    choices.refuse_portfolio(reason := f"has no use with {name}")
    choices.refuse(
        [option for option in vars(choices.program) if option not in TREE_OPTIONS], reason
    )
    funds = _funds()
    covariance = np.outer(funds["annual_sd"], funds["annual_sd"]) * funds["correlation"]
    returns = yearly_returns(np.array(funds["annual_mean"]), covariance)
    model = multistage_model(*rebalance(funds["assets"], returns), choices)
    model.unnamed_value = 0.0
    return model


MODELS: dict[str, Builder] = {
    "etf14": _etf14,
    "newsvendor": by_formula(Newsvendor),
    "rebalance": _rebalance,
    "farmer": _farmer,
}
KIND = InputKind(
    ", ".join(MODELS),
    accepts=lambda source: isinstance(source, str) and source in MODELS,
    build=lambda name, choices: MODELS[name](name, choices),
)
