"""Build the linear program of one weather year, or of one scenario of a stochastic network."""

from typing import Any, NamedTuple

import numpy as np

from jackgap.errors import InputError
from jackgap.inputs.networks.capacities import Asset, assets_of
from jackgap.inputs.networks.files import read_network, using_pypsa
from jackgap.models.highs import SMALL_ENTRY
from jackgap.models.scenarios.adapters import from_linopy
from jackgap.models.scenarios.matrices import Matrices


class BuiltScenario(NamedTuple):
    """One scenario's program, and the assets of its network."""

    matrices: Matrices
    assets: list[Asset]
    snapshots: int
    periods: int


class ScenarioBuilder:
    """Builds scenarios where it is. It is the factory of a group of actors, and each of them."""

    def __init__(self, stochastic: bytes | None = None) -> None:
        #: The stochastic network whose scenarios it builds: as NetCDF, and once it has been read.
        self._stochastic, self._network = stochastic, None

    def __call__(self, _number: int) -> "ScenarioBuilder":
        return self

    def __reduce__(self) -> Any:
        return ScenarioBuilder, (self._stochastic,)

    def build_year(self, place: str, content: bytes) -> BuiltScenario:
        """Build the network that a NetCDF file holds."""
        with using_pypsa(place) as pypsa:
            network = read_network(pypsa, content)
            if network.has_scenarios:
                raise InputError(
                    "this network has scenarios of its own, so it is no weather year. Move it out "
                    "of the folder, or name it alone."
                )
            return _build(network)

    def build_scenario(self, place: str, name: Any) -> BuiltScenario:
        """Build the stochastic network's scenario of this name."""
        assert self._stochastic is not None
        with using_pypsa(place) as pypsa:
            if self._network is None:
                self._network = read_network(pypsa, self._stochastic)
            return _build(self._network.get_scenario(name))


def _build(network: Any) -> BuiltScenario:
    model = network.optimize.create_model(
        multi_investment_periods=network.has_periods, include_objective_constant=False
    )
    if model.objective.is_quadratic:
        raise InputError("it has a quadratic cost, and jackgap takes linear networks only.")
    # The years have different dates, so their snapshots are matched by their positions.
    matrices = from_linopy.matrices(model, counted_axes=("snapshot",)).with_names()
    # A profile computed from a sine has nights of 1e-16. PyPSA's solvers take those for 0 too.
    rows, columns, values = map(np.asarray, matrices.entries)
    is_kept = np.abs(values) > SMALL_ENTRY
    matrices = matrices._replace(entries=(rows[is_kept], columns[is_kept], values[is_kept]))
    sizes = len(network.snapshots), len(network.periods)
    return BuiltScenario(matrices, list(assets_of(network)), *sizes)
