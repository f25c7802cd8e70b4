"""The models that go by a name."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from jackgap.inputs.choices import Kind, ModelChoices
from jackgap.inputs.markets import source as markets
from jackgap.inputs.markets.market import market_of_moments
from jackgap.inputs.smps.source import two_stage_model
from jackgap.models.base import Model
from jackgap.models.newsvendor import Newsvendor
from jackgap.models.two_stage.farmer import farmer

Builder = Callable[[str, ModelChoices], Model]


def _refuse_options(name: str, choices: ModelChoices) -> None:
    choices.refuse_portfolio(f"has no use with {name}")
    choices.program.refuse_all(f"has no use with {name}")


def by_formula(model: Callable[[], Model]) -> Builder:
    """For a model that takes no options."""

    def build(name: str, choices: ModelChoices) -> Model:
        _refuse_options(name, choices)
        if choices.solver != "auto":
            choices.refuse(["solver"], f"has no use with {name}, which is solved by a formula")
        return model()

    return build


def _etf14(name: str, choices: ModelChoices) -> Model:
    moments = json.loads(Path(__file__).with_name("etf14.json").read_text())
    note = "The 14 funds of Partani, Morton and Popova (2006), with monthly returns."
    return markets.KIND.build(replace(market_of_moments(moments, name), notes=[note]), choices)


def _farmer(name: str, choices: ModelChoices) -> Model:
    _refuse_options(name, choices)
    return two_stage_model(farmer(), choices)


MODELS: dict[str, Builder] = {
    "etf14": _etf14,
    "newsvendor": by_formula(Newsvendor),
    "farmer": _farmer,
}
KIND = Kind(
    ", ".join(MODELS),
    accepts=lambda source: isinstance(source, str) and source in MODELS,
    build=lambda name, choices: MODELS[name](name, choices),
)
