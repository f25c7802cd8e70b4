"""Rewrite `cp.cvar` in an objective as an expectation, by Rockafellar and Uryasev's formula.

The formula's threshold, the value at risk, becomes one more first-stage decision.
"""

from collections.abc import Iterator, Sequence
from typing import Any


def _tails(expression: Any) -> Iterator[Any]:
    """Yield each CVaR in an expression. cvxpy writes one as a sum of the k largest, over k."""
    if type(expression).__name__ == "sum_largest" and expression.size == 1:
        yield expression
    else:
        for argument in expression.args:
            yield from _tails(argument)


def over_scenarios(small: Any, larger: Any) -> list[int]:
    """Return the positions of the CVaRs that are over scenarios, and so grow with the sample."""
    few, many = (list(_tails(problem.objective.expr)) for problem in (small, larger))
    pairs = zip(few, many, strict=True) if len(few) == len(many) else ()
    return [k for k, (one, other) in enumerate(pairs) if one.k != other.k]


def names_of(which: Sequence[int]) -> list[str]:
    """Name the thresholds of these CVaRs."""
    return [f"(value at risk{f' {k + 1}' * (k > 0)})" for k in range(len(which))]


def with_thresholds(problem: Any, which: Sequence[int]) -> Any:
    """Rewrite these CVaRs: a sum of the k largest is the least of k t + sum(pos(x - t)) over t."""
    import cvxpy as cp

    tails = list(_tails(problem.objective.expr))
    names = {id(tails[k]): name for k, name in zip(which, names_of(which), strict=True)}
    thresholds = {key: cp.Variable(name=name) for key, name in names.items()}

    def rewritten(expression: Any) -> Any:
        if (threshold := thresholds.get(id(expression))) is not None:
            return expression.k * threshold + cp.sum(cp.pos(expression.args[0] - threshold))
        arguments = list(map(rewritten, expression.args))
        return expression.copy(arguments) if arguments else expression

    objective = type(problem.objective)(rewritten(problem.objective.expr))
    return cp.Problem(objective, problem.constraints)
