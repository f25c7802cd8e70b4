"""Rewrite a two-stage program so that its mean objective is the mean-CVaR of the original's."""

from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.linear.blocks import RandomArray
from jackgap.models.linear.program import Program, RiskAversion
from jackgap.models.risk import THRESHOLD, MeanCvarMeasure


def with_cvar(program: Program, measure: MeanCvarMeasure) -> Program:
    """Add the threshold t to the first stage, and two variables and two rows to the second.

    The one row makes v the scenario's objective, and the other makes u its excess over t. The costs
    move into the first of them, so a scenario has the same random numbers as before.
    """
    p, n1 = program, program.first_columns
    width, height, count = len(p.column_names), len(p.row_names), len(p.entry.base)
    t, v, u, places = n1, width + 1, width + 2, [n1, width, width]

    def moved(columns: Indices) -> Indices:
        return columns + (columns >= n1)

    def widened(array: RandomArray, new: list[float]) -> RandomArray:
        base = np.insert(array.base, places, new)
        return RandomArray(base, moved(array.positions), array.columns)

    def fixed(base: Floats) -> RandomArray:
        return RandomArray(base, np.empty(0, np.int64), np.empty(0, np.int64))

    def joined(array: RandomArray, new: Floats, at: Indices, columns: Indices) -> RandomArray:
        positions, columns = np.append(array.positions, at), np.append(array.columns, columns)
        return RandomArray(np.append(array.base, new), positions, columns)

    # cost . z - v = offset, and u >= sign (v - t).
    priced = np.union1d(np.flatnonzero(p.cost.base), p.cost.positions)
    entries = np.append(p.cost.base[priced], [-1, p.sign, -p.sign, 1])
    random_entries = count + np.searchsorted(priced, p.cost.positions)
    cost = np.zeros(width + 3)
    cost[[t, v, u]] = measure.weight, 1 - measure.weight, p.sign * measure.tail_weight
    unit = p.units.objective
    return replace(
        p,
        column_names=[
            *p.column_names[:n1],
            THRESHOLD,
            *p.column_names[n1:],
            *("(objective)", "(excess)"),
        ],
        row_names=[*p.row_names, "(objective)", "(excess)"],
        first_columns=n1 + 1,
        cost=fixed(cost),
        offset=fixed(np.zeros(1)),
        lower=widened(p.lower, [-np.inf, -np.inf, 0]),
        upper=widened(p.upper, [np.inf] * 3),
        integer=np.insert(p.integer, places, False),
        rhs=joined(
            p.rhs, np.append(p.offset.base, 0), height + p.offset.positions, p.offset.columns
        ),
        below=np.append(p.below, [0, 0]),
        above=np.append(p.above, [0, np.inf]),
        entry=joined(p.entry, entries, random_entries, p.cost.columns),
        entry_rows=np.append(p.entry_rows, np.repeat([height, height + 1], [len(priced) + 1, 3])),
        entry_columns=np.concatenate([moved(p.entry_columns), moved(priced), [v, t, v, u]]),
        units=replace(
            p.units,
            columns=np.insert(p.units.columns, places, unit),
            rows=np.append(p.units.rows, [unit, unit]),
        ),
        risk_aversion=RiskAversion(p, measure),
    )
