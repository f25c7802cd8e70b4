"""Read a scenario's model as `Matrices`, by one adapter for each modelling tool.

An adapter accepts a model only if it can account for all of it. Each has two functions:
``matrices(model)``, which refuses whatever the tool counts and it does not know, and
``relaxed_optimum(model)``, the tool's own answer for the model without its integer conditions.
Nothing passes through a file, which would lose the sense, the constant or the names.
"""

from importlib import import_module
from typing import Any

from jackgap.errors import InputError, SolveError
from jackgap.models.highs_threads import reset_thread_pool
from jackgap.models.scenarios.matrices import Matrices, NoAnswerError

TOOLS = ("pyomo", "pulp", "linopy", "highspy", "gurobipy")
#: Two solvers' optima of one linear program differ by less than this, relative to max(1, |value|).
AGREEMENT = 1e-5


def find_tool(model: Any) -> str | None:
    """Return the name of the modelling tool whose object this is, if it is one's."""
    packages = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return next((package for package in packages if package in TOOLS), None)


def tool_of(model: Any) -> str:
    """Return the name of the package whose model this is."""
    if tool := find_tool(model):
        return tool
    raise InputError(
        f"a scenario's model is a {type(model).__name__}. Return one of {', '.join(TOOLS)}."
    )


def _adapter(model: Any) -> Any:
    return import_module(f"{__name__}.from_{tool_of(model)}")


def matrices_of(model: Any, *, names_later: bool = False) -> Matrices:
    """Read a model. With ``names_later``, its names may be `LateNames`."""
    matrices: Matrices = _adapter(model).matrices(model)
    return matrices if names_later else matrices.with_names()


def check_against_tool(model: Any) -> list[str]:
    """Refuse a model that its own tool solves to another value than its matrices have.

    That catches a feature that no count reveals. Returns a warning if the tool fails.
    """
    matrices, tool = matrices_of(model), tool_of(model)
    try:
        read = matrices.relaxed_optimum()
        reset_thread_pool()
        by_tool = _adapter(model).relaxed_optimum(model)
    except (NoAnswerError, SolveError):
        return []
    except InputError:
        raise
    except Exception as error:
        return [
            f"The scenario's matrices could not be checked against {tool}'s own solve "
            f"({type(error).__name__}: {error})."
        ]
    if read is None or by_tool is None:
        agrees = read is by_tool
    else:
        agrees = abs(read - by_tool) <= AGREEMENT * max(1.0, abs(read), abs(matrices.constant))
    if not agrees:
        outcomes = ("no optimum" if v is None else f"the optimum {v:.10g}" for v in (by_tool, read))
        raise InputError(
            f"the model has a part that jackgap does not read. With its integers relaxed, {tool} "
            f"finds {next(outcomes)} for one scenario, and its linear objective, bounds and "
            f"constraints alone have {next(outcomes)}. Write it with those alone."
        )
    return []
