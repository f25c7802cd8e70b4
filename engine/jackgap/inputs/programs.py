"""A linear or integer program as a model, with the options that suit its number of stages."""

from collections.abc import Sequence

from jackgap.arrays import Floats, Indices
from jackgap.inputs.choices import ModelChoices
from jackgap.models.interface import StochasticProgram, TreeOptions
from jackgap.models.two_stage.program import Program


def two_stage_model(program: Program, choices: ModelChoices) -> StochasticProgram:
    from jackgap.models.two_stage.model import TwoStage

    choices.refuse_trees()
    if not program.integer.any():
        choices.refuse(["time_limit", "mip_gap"], "is for integer programs; this one is linear")
    return TwoStage(program, choices.solving)


def tree_options(choices: ModelChoices) -> TreeOptions:
    choices.refuse(["time_limit", "mip_gap"], "is for integer programs, of two stages")
    if choices.solver not in ("auto", "highs"):
        choices.refuse(["solver"], "has no use: HiGHS solves problems with more than two stages")
    own = choices.program
    return TreeOptions(own.branching, own.look_ahead, own.policy)


def multistage_model(
    program: Program,
    columns: Indices,
    parts: Sequence[Indices],
    choices: ModelChoices,
    masses: Floats | None = None,
) -> StochasticProgram:
    """``columns`` and ``masses`` are as for `Stages`, and ``parts`` as for a `Process`."""
    from jackgap.models.multistage.stated import StatedTree

    return StatedTree(program, columns, parts, tree_options(choices), masses)
