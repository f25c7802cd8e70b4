"""Random two-stage problems that can be written as SMPS, and solved independently by SciPy."""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


class Case:
    """A random two-stage program with up to three independent random numbers.

    It minimises or maximises cost . z + constant, with rows of type L, G or E and optional ranges.
    """

    def __init__(
        self,
        seed,
        *,
        kinds=("rhs", "technology", "recourse", "cost", "upper"),
        integer=None,
        complete=True,
    ):
        self.rng = rng = np.random.default_rng(seed)
        self.n1, self.m1, n2, m2 = (
            rng.integers(1, 5),
            rng.integers(0, 3),
            rng.integers(1, 6),
            rng.integers(1, 5),
        )
        m, n = self.m1 + m2, self.n1 + n2
        matrix = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.7) / rng.choice([1, 2])
        matrix[: self.m1, self.n1 :] = 0
        self.lower = rng.choice([0.0, 0.0, -3.0], n)
        self.upper = rng.choice([5.0, 9.0, np.inf], n)
        self.cost = (
            np.where(np.isinf(self.upper), rng.integers(1, 9, n), rng.integers(-9, 9, n)) / 2
        )
        self.types = rng.choice(list("LGE"), m, p=[0.4, 0.4, 0.2])
        self.rhs = matrix @ rng.integers(0, 4, n)
        self.ranges = np.where(rng.random(m) < 0.25, rng.choice([-2.0, 3.0], m), np.nan)
        self.integer = (rng.random(n) < 0.4) & (seed % 4 == 0 if integer is None else integer)
        # Dear slacks in both directions make every scenario feasible.
        slacks = np.vstack([np.zeros((self.m1, 2 * m2)), np.hstack([np.eye(m2), -np.eye(m2)])])
        slacks = slacks if complete else slacks[:, :m2]
        extra = slacks.shape[1]
        self.matrix = np.hstack([matrix, slacks])
        self.cost, self.lower = (
            np.append(self.cost, [30.0] * extra),
            np.append(self.lower, [0.0] * extra),
        )
        self.upper, self.integer = (
            np.append(self.upper, [np.inf] * extra),
            np.append(self.integer, [False] * extra),
        )
        self.sign, self.constant = rng.choice([1, -1]), float(rng.integers(-5, 5))
        self.cost *= self.sign
        places = {
            "rhs": [("rhs", i) for i in range(self.m1, m)],
            "technology": [("matrix", (i, j)) for i in range(self.m1, m) for j in range(self.n1)],
            "recourse": [("matrix", (i, j)) for i in range(self.m1, m) for j in range(self.n1, n)],
            "cost": [("cost", j) for j in range(n) if np.isfinite(self.upper[j])],
            "upper": [("upper", j) for j in range(self.n1, n) if np.isfinite(self.upper[j])],
        }
        every = [place for kind in kinds for place in places[kind]]
        self.random = [every[k] for k in rng.permutation(len(every))[:3]]
        self.outcomes = [
            getattr(self, name)[at] + rng.permutation([-1.0, 0.5, 2.0]) for name, at in self.random
        ]
        self.chances = [rng.permutation([0.2, 0.3, 0.5]) for _ in self.random]

    def scenarios(self):
        """Yield each scenario's probability, and its values of the random numbers."""
        for picks in itertools.product(range(3), repeat=len(self.random)):
            chance = np.prod([p[k] for p, k in zip(self.chances, picks, strict=True)])
            yield chance, [values[k] for values, k in zip(self.outcomes, picks, strict=True)]

    def optimum(self):
        """Solve the extensive form, and return its optimal value, or None if it is infeasible."""
        every, n1, n2 = list(self.scenarios()), self.n1, len(self.cost) - self.n1
        size = n1 + n2 * len(every)
        cost, lower, upper, integer, rows = (
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            [],
        )
        for s, (chance, values) in enumerate(every):
            data = {name: getattr(self, name).copy() for name in ("rhs", "matrix", "cost", "upper")}
            for (name, at), value in zip(self.random, values, strict=True):
                data[name][at] = value
            columns = np.r_[:n1, n1 + s * n2 : n1 + (s + 1) * n2]
            cost[columns] += chance * data["cost"]
            lower[columns], upper[columns], integer[columns] = (
                self.lower,
                data["upper"],
                self.integer,
            )
            block = np.zeros((len(self.rhs), size))
            block[:, columns] = data["matrix"]
            extent = np.where(
                np.isnan(self.ranges), np.where(self.types == "E", 0, np.inf), abs(self.ranges)
            )
            down = (self.types == "L") | ((self.types == "E") & (self.ranges < 0))
            binds = np.isfinite(rhs := data["rhs"])
            below, above = np.where(down, extent, 0)[binds], np.where(down, 0, extent)[binds]
            rows.append(LinearConstraint(block[binds], rhs[binds] - below, rhs[binds] + above))
        options = {"mip_rel_gap": 0}
        result = milp(
            self.sign * cost,
            constraints=rows,
            bounds=Bounds(lower, upper),
            integrality=integer,
            options=options,
        )
        return self.sign * result.fun + self.constant if result.success else None

    def write(self, folder, *, fixed, section):
        """Write the three SMPS files. With ``fixed``, in the fixed format with spaces in names."""
        row, column = ("R {}", "C {}") if fixed else ("row({})", "a_long_column_{}")
        row, column = row.format, column.format

        def line(*fields):
            kind, a, b, c, d, e = (
                *(f"{f:.10g}" if isinstance(f, float) else f for f in fields),
                "",
                "",
                "",
                "",
            )[:6]
            return (
                f" {kind:2} {a:8}  {b:8}  {c:12}   {d:8}  {e}".rstrip()
                if fixed
                else "\t".join(["", kind, a, b, c, d, e])
            )

        core = [
            "NAME test",
            *(["OBJSENSE", "    MAX"] if self.sign < 0 else []),
            "ROWS",
            line("N", "OBJ"),
        ]
        core += [line(kind, row(i)) for i, kind in enumerate(self.types)] + ["COLUMNS"]
        for j, entries in enumerate(self.matrix.T):
            column_lines = [line("", column(j), "OBJ", self.cost[j])] + [
                line("", column(j), row(i), v) for i, v in enumerate(entries) if v
            ]
            marks = [line("", "M", "'MARKER'", "", f"'{mark}'") for mark in ("INTORG", "INTEND")]
            core += [marks[0], *column_lines, marks[1]] if self.integer[j] else column_lines
        core += ["* a comment", "RHS", line("", "B", "OBJ", -self.constant, row(0), self.rhs[0])]
        core += [line("", "B", row(i), v) for i, v in enumerate(self.rhs) if i] + ["RANGES"]
        core += [line("", "RNG", row(i), v) for i, v in enumerate(self.ranges) if v == v] + [
            "BOUNDS"
        ]
        for j, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            core += [
                line("LO", "BND", column(j), low),
                line("UP", "BND", column(j), high)
                if high < np.inf
                else line("PL", "BND", column(j)),
            ]
        time = [
            "TIME test",
            "PERIODS",
            line("", column(0), "OBJ", "", "T1"),
            line("", column(self.n1), row(self.m1), "", "T2"),
        ]

        def place(name, at):
            if name == "matrix":
                return "", column(at[1]), row(at[0])
            return {
                "rhs": ("", "B", row(at)),
                "cost": ("", column(at), "OBJ"),
                "upper": ("UP", "BND", column(at)),
            }[name]

        stoch, every = ["STOCH test", f"{section} DISCRETE"], list(self.scenarios())
        if section == "INDEP":
            for where, values, chances in zip(
                self.random, self.outcomes, self.chances, strict=True
            ):
                stoch += [
                    line(*place(*where), v, "T2", p) for v, p in zip(values, chances, strict=True)
                ]
        for s, (chance, values) in enumerate(every if section != "INDEP" else []):
            parent = self.rng.integers(s) if s and section == "SCENARIOS" else 0
            opener = ("BL", "BLOCK", "T2", chance)
            if section == "SCENARIOS":
                opener = ("SC", f"S{s}", f"S{parent}" if s else "ROOT", chance, "T2")
            changes = zip(self.random, values, every[parent][1], strict=True)
            stoch += [
                line(*opener),
                *(line(*place(*where), v) for where, v, old in changes if v != old or not s),
            ]
        for suffix, lines in {"cor": core, "tim": time, "sto": stoch}.items():
            (folder / f"test.{suffix}").write_text("\n".join([*lines, "ENDATA", ""]))
        return folder


def with_infinite_outcomes(case, rng):
    """Make some bounds infinite in one outcome. Call it before the case is written or solved."""
    for (name, at), values in zip(case.random, case.outcomes, strict=True):
        if name == "rhs" and case.types[at] != "E" and np.isnan(case.ranges[at]):
            values[rng.integers(3)] = np.inf if case.types[at] == "L" else -np.inf
        if name == "upper" and case.sign * case.cost[at] > 0:
            values[rng.integers(3)] = np.inf
