"""The kind of input for an SMPS problem."""

from pathlib import Path

import numpy as np

from jackgap.inputs.choices import MODULE_OPTIONS, InputKind, ModelChoices
from jackgap.inputs.programs import multistage_model, two_stage_model
from jackgap.inputs.smps.locate import is_smps
from jackgap.models.interface import StochasticProgram


def _build(path: Path, choices: ModelChoices) -> StochasticProgram:
    """Read an SMPS problem, and build a two-stage or a multistage model of it."""
    from jackgap.inputs.smps.program import read_smps

    choices.refuse_portfolio("is for portfolios, not for an SMPS problem")
    choices.refuse(MODULE_OPTIONS, "is for an mpi-sppy module")
    program, periods, parts, masses = read_smps(path, choices.program.stoch, choices.program.sense)
    if len(periods.names) == 2:
        return two_stage_model(program, choices)
    columns = np.array([periods.columns[name] for name in program.column_names])
    return multistage_model(program, columns, parts, choices, masses)


KIND = InputKind(
    "an SMPS problem (its folder or any of its files)",
    accepts=lambda source: isinstance(source, Path) and source.exists() and is_smps(source),
    build=_build,
)
