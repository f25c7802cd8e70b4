"""Multistage problems, written as SMPS files, whose gaps are known from theory."""

from pathlib import Path


def written(folder, **files):
    """Write the SMPS files with these suffixes and lines, and return their folder."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    for suffix, lines in files.items():
        (folder / f"problem.{suffix}").write_text("\n".join([*lines, "ENDATA\n"]))
    return folder


def guess(folder):
    """Pay 1 to PLAY, and then choose +x or -x before x ~ N(0, 100) is seen. Not to play is free.

    No policy gains on average, so the gap of any is PLAY. One that peeks gains about 8.
    """
    rows = ["ROWS", " N COST", " L ONCE", " L UP", " G DOWN", " E PAYOFF"]
    columns = ["COLUMNS", " PLAY COST 1 ONCE 1", " PLAY UP -1 DOWN 1", " BET UP 1 DOWN 1"]
    columns += [" BET PAYOFF 1", " LOSS COST 1 PAYOFF -1"]
    return written(
        folder,
        cor=["NAME", *rows, *columns, "RHS", " RHS ONCE 1", "BOUNDS", " FR B BET", " FR B LOSS"],
        tim=["TIME", "PERIODS", " PLAY ONCE T1", " BET UP T2", " LOSS PAYOFF T3"],
        sto=["STOCH", "INDEP NORMAL", " BET PAYOFF 0 T3 100"],
    )


def orders(folder, stages, law="UNIFORM 0 10"):
    """A newsvendor in each stage but the last: order at 1, and pay 3 for each unit that is short.

    With demand uniform on 0 to 10, an order y costs y + 0.15 (10 - y)^2, which is least at 20 / 3.
    ``law`` may also be a dictionary from demands to their probabilities.
    """
    later = range(2, stages + 1)
    rows = ["ROWS", " N COST", " L SPACE", *(f" G MET{t}" for t in later)]
    columns = ["COLUMNS", " ORDER1 COST 1 SPACE 1", " ORDER1 MET2 1"]
    for t in later:
        columns += [f" SHORT{t} COST 3 MET{t} 1"] + [f" ORDER{t} COST 1 MET{t + 1} 1"] * (
            t < stages
        )
    name, *ends = law.split() if isinstance(law, str) else ["DISCRETE"]
    pairs = [ends] if ends else law.items()
    return written(
        folder,
        cor=["NAME", *rows, *columns, "RHS", " RHS SPACE 1000"],
        tim=["TIME", "PERIODS", " ORDER1 SPACE T1", *(f" SHORT{t} MET{t} T{t}" for t in later)],
        sto=[
            "STOCH",
            f"INDEP {name}",
            *(f" RHS MET{t} {a} T{t} {b}" for t in later for a, b in pairs),
        ],
    )


def order_gap(first, stages, look_ahead):
    """Return the look-ahead policy's gap on `orders` with uniform demand, by theory.

    It holds if 3 does not divide ``look_ahead``. The policy orders the demand of the stratum that
    holds the best order, which is uniform within that.
    """
    low = 10 * (2 * look_ahead // 3) / look_ahead
    middle, width = low + 5 / look_ahead, 10 / look_ahead
    later = (middle - 20 / 3) ** 2 + width**2 / 12
    return 0.15 * ((first - 20 / 3) ** 2 + (stages - 2) * later)


def air_conditioners(folder):
    """mpi-sppy's three-stage aircond, except that its demand is not kept between 0 and 400."""
    rows, columns = ["ROWS", " N COST"], ["COLUMNS"]
    for t, kept in ((1, 0.5), (2, 0.5), (3, -0.8)):
        rows += [f" E STEP{t}", f" E BALANCE{t}"]
        columns += [
            f" DEMAND{t} STEP{t} 1 BALANCE{t} -1",
            *[f" DEMAND{t} STEP{t + 1} -1"] * (t < 3),
        ]
        columns += [f" REGULAR{t} COST 1 BALANCE{t} 1", f" OVERTIME{t} COST 3 BALANCE{t} 1"]
        for name, cost, sign in (("KEPT", kept, 1), ("OWED", 5, -1)):
            columns += [f" {name}{t} COST {cost} BALANCE{t} {-sign}"]
            columns += [f" {name}{t} BALANCE{t + 1} {sign}"] * (t < 3)
    bounds = [f" UP B REGULAR{t} 200\n FR B DEMAND{t}" for t in (1, 2, 3)]
    return written(
        folder,
        cor=["NAME", *rows, *columns, "RHS", " RHS STEP1 200 BALANCE1 -200", "BOUNDS", *bounds],
        tim=["TIME", "PERIODS", *(f" DEMAND{t} STEP{t} T{t}" for t in (1, 2, 3))],
        sto=["STOCH", "INDEP NORMAL", " RHS STEP2 0 T2 1600", " RHS STEP3 0 T3 1600"],
    )


def making(amount):
    """Return the first-stage decision of `air_conditioners` that makes so many."""
    return {"DEMAND1": 200, "REGULAR1": amount, "OVERTIME1": 0, "KEPT1": amount, "OWED1": 0}
