"""Five standard problems, with no candidate and ten minutes each, against published bounds.

    python benchmarks/certify_field.py [PROBLEM ...]

The bounds are from Table 4 of Linderoth, Shapiro and Wright (2006), as `fbastin/SMPSFormat.jl`
quotes it. It takes half an hour on two idle cores.
"""

import sys

import jackgap
from harness import machine, public_data, size, table, verdict

#: Their lower and upper bounds on the optimal value, each with its 95% half-width.
PUBLISHED = {
    "20term": ((254298.57, 38.74), (254311.55, 5.56)),
    "gbd": ((1655.62, 0.0), (1655.628, 0.0)),
    "lands_lsw": ((225.62, 0.02), (225.624, 0.005)),
    "ssn": ((9.84, 0.10), (9.913, 0.022)),
    "storm": ((15498657.8, 73.9), (15498739.41, 19.11)),
}
#: Half of the last digit that they print.
ROUNDING = 0.0005


def row_of(name):
    found = jackgap.certify(public_data() / "smps" / name, time=size("10m", 1), quiet=True)
    (low, below), (high, above) = PUBLISHED[name]
    least, most, ours = low - below, high + above, found.optimal_value
    verdict(f"{name}: our limit over theirs", found.upper / (most - least), at_most=1)
    agrees = ours.lower <= most + ROUNDING and ours.upper >= least - ROUNDING
    run = "exact" if found.exact else f"{found.run.r} x {found.run.n:,}, {found.run.sampling}"
    values = f"{ours.lower:,.3f} to {ours.upper:,.3f}", f"{least:,.3f} to {most:,.3f}"
    row = [name, f"{found.upper:.3g}", f"{most - least:.3g}", *values, "yes" if agrees else "NO"]
    return [*row, run, f"{found.seconds:.0f}"]


def main():
    names = [word for word in sys.argv if word in PUBLISHED] or size(PUBLISHED, ["gbd"])
    rows = list(map(row_of, names))
    print(f"\nOn {machine()}.\n")
    header = ["problem", "our limit", "theirs", "our optimal value", "theirs", "agree", "run", "s"]
    print(table(header, rows))


if __name__ == "__main__":
    main()
