"""Birge and Louveaux's farmer: plant three crops before the harvest's yield is known."""

import math

import numpy as np

from jackgap.models.linear.program import Program, ProgramBuilder
from jackgap.models.linear.randomness import Discrete, Source

ACRES = 500.0
#: The tons of sugar beets that sell at the higher price.
BEET_QUOTA = 6000.0
#: For each crop: the cost of planting an acre, its mean yield in tons, and the tons kept as feed.
CROPS = {
    "wheat": (150.0, 2.5, 200.0),
    "corn": (230.0, 3.0, 240.0),
    "sugar_beets": (260.0, 20.0, 0.0),
}
#: The price of buying a ton.
PURCHASES = {"wheat": 238.0, "corn": 210.0}
#: The crop, its price, and the most that sells at that price.
SALES = (
    ("wheat", 170.0, math.inf),
    ("corn", 150.0, math.inf),
    ("sugar_beets", 36.0, BEET_QUOTA),
    ("sugar_beets", 10.0, math.inf),
)
#: The yields of a bad, an average and a good year, as shares of the mean.
HARVESTS = (0.8, 1.0, 1.2)


def farmer(yields: Source | None = None) -> Program:
    """Return the farmer's problem; by default with the textbook's three equally likely yields."""
    builder = ProgramBuilder()
    builder.add_row("land", ACRES, -math.inf, 0.0, later=False)
    for crop, (planting, mean_yield, feed) in CROPS.items():
        builder.add_row(f"{crop}_left", feed, 0.0, math.inf, later=True)
        builder.add_column(crop, planting, {"land": 1.0, f"{crop}_left": mean_yield}, later=False)
    for crop, price in PURCHASES.items():
        builder.add_column(f"buy_{crop}", price, {f"{crop}_left": 1.0}, later=True)
    for crop, price, most in SALES:
        name = f"sell_{crop}_at_{price:g}"
        builder.add_column(name, -price, {f"{crop}_left": -1.0}, (0.0, most), later=True)
    table = np.outer(HARVESTS, [mean_yield for _, mean_yield, _ in CROPS.values()])
    slots = [("entry", f"{crop}_left", crop) for crop in CROPS]
    builder.make_random(slots, yields or Discrete.of(table, np.full(3, 1 / 3)))
    origin = "Birge and Louveaux's farmer: acres of each crop, at the least expected net cost."
    return builder.build(maximise=False, origin=origin)
