"""`--save`: check where a solution is to go, and write it in the form that the path asks for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jackgap.errors import InputError
from jackgap.models.interface import StochasticProgram
from jackgap.output.exports import save_candidate


def check_not_a_network_input(path: Path, source: Any) -> None:
    """Refuse to save a network over the model's file, or among its weather years."""
    if path.suffix.lower() == ".nc" and isinstance(source, str | os.PathLike):
        model = Path(source).expanduser().resolve()
        if model == path.resolve():
            raise InputError(
                f"--save would overwrite {path}, which is an input. Name another file."
            )
        if model == path.resolve().parent:
            raise InputError(
                f"--save would put {path.name} among the weather years, and it would then count as "
                "one. Save it outside their folder."
            )


def save_solution(path: Path, solution: Mapping[str, float], model: StochasticProgram) -> None:
    """Write a solution: into a copy of the model's network for a .nc file, and else by name."""
    if model.network and path.suffix.lower() == ".nc":
        from jackgap.inputs.networks.capacities import save_design

        save_design(path, solution, model.network)
    else:
        save_candidate(path, solution)
