"""The kind of input for PyPSA: a network, its NetCDF file, or a folder of weather years."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from jackgap.inputs.choices import MODULE_OPTIONS, InputKind, ModelChoices
from jackgap.inputs.networks.files import is_network, is_network_file, require_pypsa
from jackgap.models.interface import StochasticProgram


def _accepts(source: Any) -> bool:
    if not isinstance(source, Path):
        return is_network(source)
    with suppress(OSError):
        return any(map(is_network_file, source.iterdir() if source.is_dir() else [source]))
    return False


def _build(source: Any, choices: ModelChoices) -> StochasticProgram:
    from jackgap.inputs.networks.model import network_model

    choices.refuse_portfolio(reason := "has no use with a PyPSA network")
    choices.refuse(["stoch", "sense", *MODULE_OPTIONS], reason)
    choices.refuse_trees()
    require_pypsa()
    return network_model(source, choices)


KIND = InputKind("a PyPSA network.nc, or a folder of them", accepts=_accepts, build=_build)
