"""Find a constraint of a cvxpy problem that ties scenarios together.

The theory needs a problem whose constraints each hold scenario by scenario. One on a mean, a
probability or a CVaR makes a sample's feasible set differ from the true one, and its bound false.
Such a constraint may be slack on any small sample, so this looks at what it depends on instead.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from jackgap.arrays import Floats

#: The largest sample that is looked at, in scenarios, in rows and variables, and in constraints.
MOST_SCENARIOS, MOST_NUMBERS, MOST_CONSTRAINTS = 400, 20_000, 200
GROUPS, POINTS = 8, 8
#: A row may depend on its own scenario, and on the largest, through a "big M".
MOST_GROUPS = 2


def _sides(constraint: Any) -> list[Any]:
    is_comparison = type(constraint).__name__ in ("Inequality", "Equality")
    return [constraint.expr] if is_comparison else list(constraint.args)


def _at_random_points(problem: Any) -> Iterator[None]:
    """Give the variables values of all sizes, the same ones in every problem of this shape."""
    rng = np.random.default_rng(0)
    for point in range(POINTS):
        for variable in problem.variables():
            values = rng.uniform(-(point % 2), 1, variable.shape) * 10 ** rng.uniform(-3, 3)
            variable.save_value(np.asarray(values))
        yield


def _rows(problem: Any) -> tuple[Floats, list[int]]:
    """The value of every row of the constraints at each point, and each constraint's rows."""
    table = []
    for _ in _at_random_points(problem):
        own = [
            np.hstack([np.ravel(_dense(s.value)) for s in _sides(c)]) for c in problem.constraints
        ]
        table.append(np.hstack(own))
    return np.array(table), [len(rows) for rows in own]


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _tied_by_data(build: Callable[[Floats], Any], sample: Floats) -> int | None:
    """A row that falls when any of several groups of scenarios gives way to a copy of another.

    A worst case is a constraint for each scenario, and falls only when the worst one goes.
    """
    before, lengths = _rows(build(sample))
    falls = np.zeros(before.shape, dtype=int)
    for group in range(GROUPS):
        for step in (1, -1):
            changed = sample.copy()
            changed[group::GROUPS] = sample[(group + step) % GROUPS :: GROUPS]
            after, other_lengths = _rows(build(changed))
            if other_lengths == lengths:
                falls |= (before - after > 1e-11 * (abs(before) + abs(after))) << group
    tied = np.flatnonzero((np.bitwise_count(falls) > MOST_GROUPS).any(axis=0))
    return int(np.searchsorted(np.cumsum(lengths), tied[0], side="right")) if len(tied) else None


def _links(constraint: Any, first_of: dict[int, int], total: int) -> Any:
    """Which entries of the recourse (its rows) each of the constraint's rows depends on, here."""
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
    """The most entries of the recourse that constraints join, directly or through others."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    matrix = sparse.hstack([*links, sparse.coo_array((links[0].shape[0], 1))])
    graph = sparse.block_array([[None, matrix], [matrix.T, None]])
    _, labels = connected_components(graph, directed=False)
    return int(np.bincount(labels[: matrix.shape[0]]).max())


def _links_at_points(problem: Any, decisions: Collection[str]) -> Iterator[dict[int, Any]]:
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


def _tied_by_recourse(
    build: Callable[[Floats], Any], sample: Floats, decisions: Collection[str]
) -> int | None:
    """A constraint that joins more recourse than one scenario has, or ever more as they add up."""
    n, half = len(sample), _links_at_points(build(sample[: len(sample) // 2]), decisions)
    for links in _links_at_points(build(sample), decisions):
        every = list(links.values())
        largest, each = _largest_cluster(every), every[0].shape[0] // n
        grows = largest >= n and largest == 2 * _largest_cluster([*next(half, links).values()])
        if largest > each or grows:
            return _culprit(links, each)
    return None


def _culprit(links: dict[int, Any], each: int) -> int:
    """One without which the scenarios come apart, or else the one with the longest row."""

    def innocence(k: int) -> tuple[bool, float]:
        others = [links[j] for j in links if j != k]
        return bool(others) and _largest_cluster(others) > each, -links[k].sum(axis=0).max()

    return min(links, key=innocence)


def tying_constraint(
    build: Callable[[Floats], Any], drawn: Floats, decisions: Collection[str]
) -> tuple[int, Any] | None:
    """The number and the form of such a constraint. ``drawn`` has `MOST_SCENARIOS` rows or more."""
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
        index = _tied_by_data(build, sample) if index is None else index
    return None if index is None else (index + 1, build(sample).constraints[index])
