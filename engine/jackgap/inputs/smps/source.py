"""An SMPS problem as MODEL."""

from pathlib import Path

from jackgap.inputs.choices import MODULE_OPTIONS, Kind, ModelChoices
from jackgap.inputs.smps.locate import is_smps
from jackgap.models.base import Model
from jackgap.models.two_stage.program import Program


def two_stage_model(program: Program, choices: ModelChoices) -> Model:
    from jackgap.models.two_stage.model import TwoStage

    if not program.integer.any():
        choices.refuse(["time_limit", "mip_gap"], "is for integer programs; this one is linear")
    return TwoStage(program, choices.solving)


def _build(path: Path, choices: ModelChoices) -> Model:
    from jackgap.inputs.smps.program import read_smps

    choices.refuse_portfolio("is for portfolios, not for an SMPS problem")
    choices.refuse(MODULE_OPTIONS, "is for an mpi-sppy module")
    return two_stage_model(read_smps(path, choices.program.stoch, choices.program.sense), choices)


KIND = Kind(
    "an SMPS problem (its folder or any of its files)",
    accepts=lambda source: isinstance(source, Path) and source.exists() and is_smps(source),
    build=_build,
)
