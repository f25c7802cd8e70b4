"""The gradient of a cvxpy problem's objective in its first-stage variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError


def by_differentiation(problem: Any, names: Iterable[str]) -> Floats:
    """Differentiate an objective without recourse, at the values that its variables hold."""
    from scipy.sparse import issparse

    try:
        gradients, parts = problem.objective.expr.grad, []
    except (NotImplementedError, ValueError) as error:
        raise InputError(f"cvxpy cannot differentiate the objective ({error}). Use mrp.") from error
    for variable in (problem.var_dict[name] for name in names):
        part = gradients.get(variable, np.zeros(variable.size))
        part = part.toarray() if issparse(part) else np.nan if part is None else part
        # cvxpy lists a matrix's entries column by column.
        parts.append(np.resize(part, variable.size).reshape(variable.shape, order="F").ravel())
    return np.concatenate(parts).astype(float)


def by_duality(pins: Iterable[Any], *, maximise: bool) -> Floats:
    """Read the gradient off the solved constraints that hold the variables at their values."""
    return (1 if maximise else -1) * np.concatenate([np.ravel(pin.dual_value) for pin in pins])
