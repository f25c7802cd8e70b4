"""The Newton step of the active-set method: maximise the quadratic model on the working set.

The constraint that the weights sum to 1 is eliminated through one asset, the pivot. An asset that
meets a bound is fixed there, and the others go on.
"""

from jackgap.kernel.jit import compiled, inlined, square_root
from jackgap.kernel.portfolio.layout import SaaProblem
from jackgap.kernel.records import FloatPointer

#: The Hessian is singular when assets repeat or outnumber the scenarios. A ridge of this
#: relative size sends the step far along a flat direction, until a bound stops it.
RIDGE = 1e-12


@inlined
def _move_pivot_last(problem: SaaProblem, size: int, free: int) -> None:
    """Choose the free asset of least curvature as the pivot, and put it last.

    The pivot absorbs the others' moves, and the flattest asset disturbs their curvature least.
    """
    order, last = problem.free, free - 1
    for k in range(last):
        if problem.hessian[order[k] * (size + 1)] < problem.hessian[order[last] * (size + 1)]:
            order[k], order[last] = order[last], order[k]


@inlined
def _factorise(problem: SaaProblem, size: int, others: int) -> None:
    """Compute the Cholesky factor of the reduced Hessian, with its diagonal inverted."""
    hessian, factor, pivot = problem.hessian, problem.cholesky, problem.free[others]
    corner = hessian[pivot * (size + 1)]
    for row in range(others):
        a = problem.free[row]
        for column in range(row + 1):
            b = problem.free[column]
            entry = hessian[a * size + b] - hessian[a * size + pivot]
            entry += corner - hessian[pivot * size + b]
            for k in range(column):
                entry -= factor[row * others + k] * factor[column * others + k]
            if column < row:
                factor[row * others + column] = entry * factor[column * (others + 1)]
            else:
                ridge = RIDGE * (hessian[a * (size + 1)] + corner) + 1e-30
                factor[row * (others + 1)] = 1.0 / square_root(max(entry, 0.0) + ridge)


@inlined
def _fill_direction(problem: SaaProblem, others: int) -> None:
    """Solve for the Newton direction of the free assets, whose entries sum to zero."""
    factor, direction = problem.cholesky, problem.direction
    level = problem.residual[problem.free[others]]
    for row in range(others):
        entry = problem.residual[problem.free[row]] - level
        for k in range(row):
            entry -= factor[row * others + k] * direction[k]
        direction[row] = entry * factor[row * (others + 1)]
    direction[others] = 0.0
    for row in range(others - 1, -1, -1):
        entry = direction[row]
        for k in range(row + 1, others):
            entry -= factor[k * others + row] * direction[k]
        direction[row] = entry * factor[row * (others + 1)]
        direction[others] -= direction[row]


@inlined
def _bound_ahead(problem: SaaProblem, k: int) -> float:
    """Return the bound towards which the k-th free asset moves."""
    asset = problem.working_set[problem.free[k]]
    return problem.lower[asset] if problem.direction[k] < 0.0 else problem.upper[asset]


@inlined
def _ratio_test(problem: SaaProblem, free: int) -> tuple[int, float]:
    """Return the free asset that meets a bound first (-1 for none), and the step length to it."""
    blocker, step = -1, 1.0
    for k in range(free):
        asset = problem.working_set[problem.free[k]]
        room = abs(_bound_ahead(problem, k) - problem.newton_point[asset])
        if room < step * abs(problem.direction[k]):
            blocker, step = k, room / abs(problem.direction[k])
    return blocker, step


@compiled
def fill_newton_point(problem: SaaProblem, size: int, x: FloatPointer) -> None:
    """Take Newton steps on the quadratic model from ``x``, fixing each asset that meets a bound."""
    for a in range(size):
        asset = problem.working_set[a]
        problem.free[a] = a
        problem.newton_point[asset] = x[asset]
        problem.residual[a] = problem.gradient[asset]
    for free in range(size, 1, -1):
        _move_pivot_last(problem, size, free)
        _factorise(problem, size, free - 1)
        _fill_direction(problem, free - 1)
        blocker, step = _ratio_test(problem, free)
        for k in range(free):
            a, move = problem.free[k], step * problem.direction[k]
            asset = problem.working_set[a]
            moved = max(problem.newton_point[asset] + move, problem.lower[asset])
            problem.newton_point[asset] = min(moved, problem.upper[asset])
            for b in range(size):
                problem.residual[b] -= problem.hessian[a * size + b] * move
        if blocker < 0:
            return
        asset = problem.working_set[problem.free[blocker]]
        problem.newton_point[asset] = _bound_ahead(problem, blocker)
        problem.free[blocker] = problem.free[free - 1]
