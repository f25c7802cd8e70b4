"""Split the objective of a solved cvxpy problem into the terms of its scenarios.

A solve leaves every scenario's recourse in the variables. Reading their objectives off the
expression saves a solve for each.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jackgap.arrays import Floats


class InseparableError(Exception):
    """The expression adds its scenarios up in a way that is not known here."""


def dimensions_in(expression: Any) -> Iterator[int]:
    """Yield the length of each axis of the expression and of all its parts."""
    yield from expression.shape
    for argument in expression.args:
        yield from dimensions_in(argument)


def scenario_terms(objective: Any, n: int) -> Floats:
    """Return each scenario's objective. Only an axis of scenarios may have the length n."""
    terms = n * _shares(objective, np.ones(objective.shape), n)
    return terms + (np.asarray(objective.value).item() - terms.mean())


def _dense(expression: Any) -> Floats:
    value = expression.value
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)


def _by_scenario(values: Floats, n: int) -> Floats:
    """Sum an array over every axis but the scenarios'."""
    if values.shape.count(n) != 1:
        raise InseparableError
    return np.asarray(np.moveaxis(values, values.shape.index(n), 0).reshape(n, -1).sum(axis=1))


def _shares(node: Any, weights: Floats, n: int) -> Floats:
    """Return each scenario's share in the sum of ``weights`` times the node's value."""
    if n in node.shape:
        return _by_scenario(weights * _dense(node), n)
    if any(n in argument.shape for argument in node.args):
        return _summands(node, weights, n)
    shares = np.zeros(n)
    for k, argument in enumerate(node.args):
        if n in dimensions_in(argument):
            shares += _shares(argument, _weights_of_argument(node, k, weights), n)
    return shares


def _summands(node: Any, weights: Floats, n: int) -> Floats:
    """Return the `_shares` of a node that sums over the scenarios."""
    kind, values = type(node).__name__, [_dense(argument) for argument in node.args]
    if kind == "MulExpression" and max(value.ndim for value in values) <= 2 and len(values[1]) == n:
        left, right = values[0].reshape(-1, n), values[1].reshape(n, -1)
        return np.asarray(np.einsum("pj,pq,jq->j", left, weights.reshape(len(left), -1), right))
    if kind == "Sum":
        summands = values[0]
    elif kind == "norm1":
        summands = np.abs(values[0])
    elif kind == "quad_over_lin":
        summands = values[0] ** 2 / values[1]
    else:
        raise InseparableError
    if getattr(node, "axis", None) is not None and not node.keepdims:
        weights = np.expand_dims(weights, node.axis)
    return _by_scenario(weights * summands, n)


def _weights_of_argument(node: Any, k: int, weights: Floats) -> Floats:
    """Return the slope of the weighted node in each entry of its linear argument k."""
    if not node.is_atom_affine():
        raise InseparableError
    shape = node.args[k].shape
    if type(node).__name__ == "AddExpression" and shape == node.shape:
        return weights
    values = [None if j == k else _dense(argument) for j, argument in enumerate(node.args)]

    def weighted(entries: Floats) -> float:
        values[k] = entries.reshape(shape)
        return float(np.sum(weights * np.reshape(node.numeric(values), node.shape)))

    units = np.eye(node.args[k].size)
    return np.reshape([weighted(unit) for unit in units], shape) - weighted(0 * units[0])
