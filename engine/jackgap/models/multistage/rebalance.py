"""The built-in multistage example: rebalance a portfolio for three years, with trading costs.

The investor is that of Partani, Morton and Popova (2006), and maximises the expected utility of the
final wealth.
"""

import math
from collections.abc import Sequence

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.linear.program import Program, ProgramBuilder
from jackgap.models.linear.randomness import Discrete
from jackgap.models.multistage.process import branch_stages_at

YEARS = 3
#: The equally likely returns of each year.
OUTCOMES = 16
#: The cost of a trade, as a share of its value.
COST = 0.01
#: The exponent of the power utility.
GAMMA = 0.2
#: The utility is wealth^GAMMA at these points, and linear between them and past the last.
WEALTHS = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 16])


def yearly_returns(means: Floats, covariance: Floats) -> Floats:
    """Return equally likely gross returns with these means, and a lognormal's log-covariance.

    The columns of a Hadamard matrix, but for its first, have mean 0 and are uncorrelated.
    """
    from scipy.linalg import hadamard

    variances, axes = np.linalg.eigh(np.log1p(covariance / np.outer(1 + means, 1 + means)))
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    # Without these, the first outcome would be the best one for every fund at once.
    signs = np.kron([1, 1, 1, -1], [1, 1, 1, -1])
    returns = np.exp((hadamard(OUTCOMES) * signs)[:, 1 : len(means) + 1] @ root)
    # Rounded, they are the same numbers on every machine.
    return np.asarray(returns * (1 + means) / returns.mean(axis=0)).round(4)


def rebalance(assets: Sequence[str], returns: Floats) -> tuple[Program, Indices, list[Indices]]:
    """Return the program, the stage of each column, and each year's branch stages."""
    builder, stages = ProgramBuilder(), dict[str, int]()

    def column(
        name: str, year: int, entries: dict[str, float], worth: float = 0.0, most: float = math.inf
    ) -> None:
        builder.add_column(name, worth, entries, (0.0, most), later=year > 0)
        stages[name] = year

    builder.add_row("budget", 1.0, 0.0, 0.0, later=False)
    for asset in assets:
        column(asset, 0, {"budget": 1.0})
    source, held = Discrete.of(returns, np.full(len(returns), 1 / len(returns))), list(assets)
    for year in range(1, YEARS):
        cash, rows = f"cash[{year}]", [f"carry[{year},{asset}]" for asset in assets]
        for row in (cash, *rows):
            builder.add_row(row, 0.0, 0.0, 0.0, later=True)
        builder.make_random([("entry", *at) for at in zip(rows, held, strict=True)], source)
        held = [f"hold[{year},{asset}]" for asset in assets]
        for asset, row, name in zip(assets, rows, held, strict=True):
            column(name, year, {row: -1.0})
            column(f"buy[{year},{asset}]", year, {row: 1.0, cash: -(1 + COST)})
            column(f"sell[{year},{asset}]", year, {row: -1.0, cash: 1 - COST})
    builder.add_row("wealth", 0.0, 0.0, 0.0, later=True)
    builder.make_random([("entry", "wealth", name) for name in held], source)
    widths, slopes = np.diff(WEALTHS), np.diff(WEALTHS**GAMMA) / np.diff(WEALTHS)
    for k, (width, slope) in enumerate(zip([*widths[:-1], math.inf], slopes, strict=True), 1):
        column(f"wealth[{k}]", YEARS, {"wealth": -1.0}, round(slope, 9), width)
    origin = (
        f"The {len(assets)} funds of Partani, Morton and Popova (2006) over {YEARS} years, with "
        f"{len(returns)} outcomes in each. A yearly trade costs {COST:.0%}, and the objective is a "
        f"piecewise linear wealth^{GAMMA:g}."
    )
    program = builder.build(maximise=True, origin=origin)
    columns = np.array([stages[name] for name in program.column_names])
    return program, columns, [branch_stages_at(source, year) for year in range(1, YEARS + 1)]
