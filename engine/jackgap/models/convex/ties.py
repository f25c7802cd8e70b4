"""Find a constraint of a cvxpy problem that couples scenarios, as a chance constraint does.

The theory needs a problem whose constraints each hold scenario by scenario. One on a mean, a
probability or a CVaR makes a sample's feasible set differ from the true one, and its bound false.
Such a constraint may be slack on any small sample, so this looks at what it depends on instead.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats

#: The largest sample that is looked at, in scenarios, in rows and variables, and in constraints.
MOST_SCENARIOS, MOST_NUMBERS, MOST_CONSTRAINTS = 400, 20_000, 200
GROUPS, POINTS = 8, 8
#: A row may depend on its own scenario, and on the largest, through a "big M".
MOST_GROUPS = 2
Build = Callable[[Floats], Any]


def _sides(constraint: Any) -> list[Any]:
    is_comparison = type(constraint).__name__ in ("Inequality", "Equality")
    return [constraint.expr] if is_comparison else list(constraint.args)


def _at_random_points(problem: Any, decisions: Collection[str] | None = None) -> Iterator[None]:
    """Give the variables values of all sizes. With ``decisions``, all others share one value."""
    rng = np.random.default_rng(0)

    def values(point: int, shape: tuple[int, ...]) -> Floats:
        return np.asarray(rng.uniform(-(point % 2), 1, shape) * 10 ** rng.uniform(-3, 3))

    for point in range(POINTS):
        shared = values(point, ())
        for variable in problem.variables():
            is_free, shape = decisions is None or variable.name() in decisions, variable.shape
            variable.save_value(values(point, shape) if is_free else np.full(shape, shared))
        yield


def _rows(problem: Any, decisions: Collection[str]) -> list[Floats]:
    """Evaluate each constraint's rows at some random points."""

    def rows_of(constraint: Any) -> Floats:
        sides = [side.value for side in _sides(constraint)]
        return np.hstack([np.ravel(v.toarray() if hasattr(v, "toarray") else v) for v in sides])

    table = [list(map(rows_of, problem.constraints)) for _ in _at_random_points(problem, decisions)]
    return [np.array(rows) for rows in zip(*table, strict=True)]


def _is_new(values: Floats, known: Floats) -> NDArray[np.bool_]:
    """Tell whether each value is unlike all the sorted ones that the same point gave before."""
    at = np.array([np.searchsorted(*pair) for pair in zip(known, values, strict=True)])
    sides = (np.take_along_axis(known, k.clip(0, known.shape[1] - 1), 1) for k in (at - 1, at))
    return ~np.any([np.isclose(values, side, 1e-11, 0) for side in sides], axis=0)


def _tied_by_data(build: Build, sample: Floats, decisions: Collection[str]) -> int | None:
    """Find a constraint with a row that depends on the data of several scenarios.

    Such a row falls to a new value when any of several groups of scenarios is replaced by a copy of
    another. One scenario's row can only take a value that some scenario had. A worst case is a
    constraint for each scenario too, and falls only when the worst one goes.
    """
    before = _rows(build(sample), decisions)
    known, falls = np.sort(np.hstack(before)), [np.zeros(rows.shape, dtype=int) for rows in before]
    for group, step in product(range(GROUPS), (1, -1)):
        changed = sample.copy()
        changed[group::GROUPS] = sample[(group + step) % GROUPS :: GROUPS]
        for k, pair in enumerate(zip(before, _rows(build(changed), decisions), strict=False)):
            if pair[0].shape == pair[1].shape and (is_lower := pair[1] < pair[0]).any():
                falls[k] |= (is_lower & _is_new(pair[1], known)) << group
    counts = (np.bitwise_count(rows).max(initial=0) for rows in falls)
    return next((k for k, count in enumerate(counts) if count > MOST_GROUPS), None)


def _links(constraint: Any, first_of: dict[int, int], total: int) -> Any:
    """Return the sparsity pattern of a constraint's gradient in the recourse as it stands."""
    from scipy import sparse

    blocks = [sparse.coo_array((total, 0))]
    for side in _sides(constraint):
        at: list[list[Any]] = [[], []]
        # cvxpy has no gradient for some atoms, and none outside an atom's domain.
        with suppress(Exception):
            for variable, slopes in side.grad.items():
                if variable.id in first_of and slopes is not None:
                    matrix = slopes if np.ndim(slopes) else [[slopes]]
                    entries, rows = sparse.coo_array(matrix).nonzero()
                    at[0] += (first_of[variable.id] + entries).tolist()
                    at[1] += rows.tolist()
        blocks.append(sparse.coo_array((np.ones(len(at[0])), at), shape=(total, side.size)))
    return sparse.hstack(blocks)


def _largest_cluster(links: list[Any]) -> int:
    """Count the most entries of the recourse that constraints join, directly or through others."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    matrix = sparse.hstack([*links, sparse.coo_array((links[0].shape[0], 1))])
    graph = sparse.block_array([[None, matrix], [matrix.T, None]])
    _, labels = connected_components(graph, directed=False)
    return int(np.bincount(labels[: matrix.shape[0]]).max())


def _links_at_points(problem: Any, decisions: Collection[str]) -> Iterator[dict[int, Any]]:
    """Yield the `_links` of every constraint with recourse, at one random point after another."""
    recourse = [variable for variable in problem.variables() if variable.name() not in decisions]
    starts = np.cumsum([0, *(variable.size for variable in recourse)]).tolist()
    first_of = {variable.id: start for variable, start in zip(recourse, starts, strict=False)}
    links: dict[int, Any] = {}
    for _ in _at_random_points(problem):
        stale = [
            k
            for k, constraint in enumerate(problem.constraints)
            if any(variable.id in first_of for variable in constraint.variables())
            and not (k in links and all(side.is_affine() for side in _sides(constraint)))
        ]
        if not stale:
            return
        links |= {k: _links(problem.constraints[k], first_of, starts[-1]) for k in stale}
        yield links


def _tied_by_recourse(build: Build, sample: Floats, decisions: Collection[str]) -> int | None:
    """Find a constraint that joins more recourse than one scenario has, or ever more as n grows."""
    n, half = len(sample), _links_at_points(build(sample[: len(sample) // 2]), decisions)
    for links in _links_at_points(build(sample), decisions):
        every = list(links.values())
        largest, each = _largest_cluster(every), every[0].shape[0] // n
        grows = largest >= n and largest == 2 * _largest_cluster([*next(half, links).values()])
        if largest > each or grows:
            return _culprit(links, each)
    return None


def _culprit(links: dict[int, Any], each: int) -> int:
    """Pick a constraint without which the scenarios come apart, or that with the longest row."""

    def innocence(k: int) -> tuple[bool, float]:
        others = [links[j] for j in links if j != k]
        return bool(others) and _largest_cluster(others) > each, -links[k].sum(axis=0).max()

    return min(links, key=innocence)


def tying_constraint(
    build: Build, drawn: Floats, decisions: Collection[str]
) -> tuple[int, Any] | None:
    """Return the number and the form of a coupling constraint, if there is one.

    ``drawn`` has `MOST_SCENARIOS` rows or more.
    """
    least = 2 * GROUPS
    small = build(drawn[:least])
    if not small.constraints:
        return None
    numbers = sum(part.size for part in [*small.variables(), *small.constraints])
    has_loop = len(build(drawn[:GROUPS]).constraints) < len(small.constraints)
    room = min(
        MOST_NUMBERS // numbers,
        MOST_CONSTRAINTS // len(small.constraints) if has_loop else MOST_SCENARIOS,
    )
    sample = drawn[: min(max(room, 1) * least, MOST_SCENARIOS)]
    with np.errstate(all="ignore"):
        index = _tied_by_recourse(build, sample, decisions)
        index = _tied_by_data(build, sample, decisions) if index is None else index
    return None if index is None else (index + 1, build(sample).constraints[index])
