"""Wrap a linear or integer `Program` as a two-stage or multistage model, checking the options."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from jackgap.arrays import Floats, Indices
from jackgap.errors import Choices, InputError
from jackgap.inputs.choices import ModelChoices
from jackgap.models.interface import StochasticProgram, TreeOptions
from jackgap.models.linear.program import Program


def rounding_remark(total: float, *, is_normalised: bool = True) -> str | None:
    """Say that some probabilities sum to ``total``, unless that is 1 but for rounding error."""
    fate = "were normalised" if is_normalised else "weigh the costs as they are written"
    return f"the probabilities sum to {total:.10g}, and {fate}." if abs(total - 1) > 1e-9 else None


def rounding_warnings(probabilities: Floats) -> list[str]:
    """Warn that the probabilities of a list of scenarios were normalised, if they were."""
    remark = rounding_remark(float(probabilities.sum()))
    return [remark.capitalize()] if remark else []


def two_stage_model(program: Program, choices: ModelChoices) -> StochasticProgram:
    """Build a program's two-stage model, and refuse the options that have no use there."""
    from jackgap.models.two_stage.model import TwoStage

    choices.refuse_trees()
    if not program.integer.any():
        choices.refuse(["time_limit", "mip_gap"], "is for integer programs; this one is linear")
    return TwoStage(program, choices.solver_options)


def with_risk_measure(
    build: Callable[[ModelChoices], StochasticProgram], choices: ModelChoices
) -> StochasticProgram:
    """Build a model, and give it the mean-CVaR that --cvar-weight or its input asks for."""
    if "cvar_weight" in choices.given:
        model = _build_two_stage(build, choices)
        weight, level = choices.program.cvar_weight, choices.portfolio.cvar_level
    else:
        model = build(choices)
        weight, level = model.stated_risk or (0.0, 0.0)
    if not weight:
        return model
    from jackgap.models.two_stage.mean_cvar import MeanCvarProgram

    return MeanCvarProgram(model, weight, level)


def _build_two_stage(
    build: Callable[[ModelChoices], StochasticProgram], choices: ModelChoices
) -> StochasticProgram:
    """Build the model to which --cvar-weight applies, and refuse any other."""
    # The readers refuse the options that they have no use for.
    rest = choices.given - {"cvar_weight", "cvar_level"}
    parts: dict[str, Any] = {
        k: replace(v, given=rest) for k, v in vars(choices).items() if isinstance(v, Choices)
    }
    if not (model := build(replace(choices, **parts, given=rest))).is_two_stage:
        instead = "Leave it out."
        if model.holds_assets:
            instead = "For a portfolio, give --utility cvar and --risk-aversion."
        raise InputError(
            f"--cvar-weight is for linear and integer programs of two stages. {instead}"
        )
    return model


def tree_options(choices: ModelChoices) -> TreeOptions:
    """Return the options for sampling scenario trees, and refuse those that have no use there."""
    choices.refuse(["time_limit", "mip_gap"], "is for integer programs, of two stages")
    if choices.solver not in ("auto", "highs"):
        choices.refuse(["solver"], "has no use: HiGHS solves problems with more than two stages")
    given = choices.program
    return TreeOptions(given.branching, given.look_ahead, given.policy)


def multistage_model(
    program: Program,
    column_stages: Indices,
    branch_stages: Sequence[Indices],
    choices: ModelChoices,
    masses: Floats | None = None,
) -> StochasticProgram:
    """Build the multistage model of a program whose scenario tree is given.

    ``column_stages`` has each variable's stage, and ``branch_stages`` the stages at which the
    outcomes of each source of randomness branch. ``masses`` is as for `StagedProgram`.
    """
    from jackgap.models.multistage.explicit import ExplicitMultistage

    return ExplicitMultistage(program, column_stages, branch_stages, tree_options(choices), masses)
