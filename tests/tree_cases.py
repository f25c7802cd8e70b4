"""Random multistage programs as SMPS files, and their optima by another formulation.

That one has a copy of all variables for each scenario, and equations that tie the copies together.
"""

import itertools

import numpy as np
from scipy.optimize import linprog

from tree_problems import written


class TreeCase:
    """A random multistage program, written in the SMPS section ``kind``.

    Each stage has a row, three bounded columns, and a dear slack.
    """

    WIDTH = 4

    def __init__(self, seed, kind):
        self.rng = rng = np.random.default_rng(seed)
        self.kind, self.stages = kind, int(rng.integers(3, 6))
        self.stage_of = np.arange(self.stages).repeat(self.WIDTH)
        self.is_maximised, count = bool(seed % 2), len(self.stage_of)
        is_slack = np.arange(count) % self.WIDTH == 3
        self.core = {("COST", "RHS"): 2.0}
        for j, stage in enumerate(self.stage_of):
            self.core["COST", j] = self._cost(30 if is_slack[j] else rng.uniform(-2, 4))
            self.core["UP", j] = 1000 if is_slack[j] else int(rng.integers(2, 9))
            for row in range(stage, stage + 1 if is_slack[j] else self.stages):
                self.core[row, j] = 1 if is_slack[j] else round(rng.uniform(-1, 2), 2)
        self.core |= {(row, "RHS"): 5 for row in range(self.stages)}
        self.lines = ["STOCH", f"{kind} DISCRETE"]
        #: For each scenario: its probability, its node in each stage, and its numbers.
        self.scenarios = self._tree() if kind == "SCENARIOS" else self._independent()

    def _cost(self, value):
        return round(-value if self.is_maximised else value, 2)

    def _changes(self, stage):
        """Draw a stage's right-hand side, a cost, a bound, and entries of two columns."""
        first, draw = stage * self.WIDTH, lambda: round(self.rng.uniform(0.5, 3), 2)
        changes = {(stage, "RHS"): 4 * draw(), ("COST", first): self._cost(draw())}
        return changes | {("UP", first + 1): draw(), (stage, 0): draw(), (stage, first + 2): draw()}

    @staticmethod
    def _line(key, value):
        row, column = key
        if row == "UP":
            return f" UP BND C{column} {value}"
        name = column if column == "RHS" else f"C{column}"
        return f" {name} {row if row == 'COST' else f'R{row}'} {value}"

    def _independent(self):
        sources = []
        for stage in range(1, self.stages):
            outcomes = [self._changes(stage) for _ in range(int(self.rng.integers(1, 4)))]
            keys = list(outcomes[0])
            groups = [[key] for key in keys[stage % 4 :][: 1 + (stage < 3)]]
            for group in groups if self.kind == "INDEP" else [keys]:
                chances = self.rng.dirichlet(np.ones(len(outcomes))).tolist()
                choices = [{key: outcome[key] for key in group} for outcome in outcomes]
                sources.append(
                    [(stage, k, *pair) for k, pair in enumerate(zip(chances, choices, strict=True))]
                )
                for chance, changes in zip(chances, choices, strict=True):
                    lines = [self._line(*item) for item in changes.items()]
                    block = [f" BL B{stage} T{stage} {chance}", *lines]
                    self.lines += block if self.kind == "BLOCKS" else [f"{lines[0]} {chance}"]
        return [
            (
                np.prod([chance for _, _, chance, _ in picks]),
                [tuple(k for stage, k, _, _ in picks if stage <= t) for t in range(self.stages)],
                self.core | {key: v for *_, changes in picks for key, v in changes.items()},
            )
            for picks in itertools.product(*sources)
        ]

    def _tree(self):
        """Draw scenarios whose parent is any earlier scenario, or the core, at any stage."""
        scenarios, count = [], int(self.rng.integers(4, 14))
        for k, chance in enumerate(self.rng.dirichlet(np.ones(count)).tolist()):
            parent, first = int(self.rng.integers(-1, k)), int(self.rng.integers(1, self.stages))
            _, nodes, numbers = (
                scenarios[parent] if parent >= 0 else (0, [-1] * self.stages, self.core)
            )
            stages = [t for t in range(first, self.stages) if self.rng.random() < 0.8]
            changes = {key: v for t in stages for key, v in self._changes(t).items()}
            self.lines.append(
                f" SC S{k} {f'S{parent}' if parent >= 0 else 'ROOT'} {chance} T{first}"
            )
            self.lines += [self._line(*item) for item in changes.items()]
            scenarios.append(
                (chance, nodes[:first] + [k] * (self.stages - first), numbers | changes)
            )
        return scenarios

    def write(self, folder):
        def lines(wanted):
            return [self._line(key, value) for key, value in self.core.items() if wanted(*key)]

        core = ["NAME", "OBJSENSE", " MAX" if self.is_maximised else " MIN", "ROWS", " N COST"]
        core += [f" G R{row}" for row in range(self.stages)]
        core += ["COLUMNS", *lines(lambda row, column: row != "UP" and column != "RHS")]
        core += ["RHS", *lines(lambda _, column: column == "RHS")]
        core += ["BOUNDS", *lines(lambda row, _: row == "UP")]
        periods = [f" C{t * self.WIDTH} R{t} T{t}" for t in range(self.stages)]
        return written(folder, cor=core, tim=["TIME", "PERIODS", *periods], sto=self.lines)

    def optimum(self, first=None):
        """Return the optimal value, with the first stage's decisions fixed if they are given."""
        from scipy import sparse

        n, costs, blocks, rhs, bounds, ties, owners = len(self.stage_of), [], [], [], [], [], {}
        for k, (chance, nodes, numbers) in enumerate(self.scenarios):
            costs += [chance * numbers["COST", j] for j in range(n)]
            blocks.append([[-numbers.get((i, j), 0) for j in range(n)] for i in range(self.stages)])
            rhs += [-numbers[i, "RHS"] for i in range(self.stages)]
            bounds += [(0, numbers["UP", j]) for j in range(n)]
            ties += [
                (k * n + j, owners.setdefault((j, nodes[t]), k * n + j))
                for j, t in enumerate(self.stage_of)
            ]
        bounds[: len(first or ())] = [(value, value) for value in first or ()]
        copies, sign = sparse.eye(len(costs)).tocsr(), -1 if self.is_maximised else 1
        same = copies[[a for a, _ in ties]] - copies[[b for _, b in ties]]
        result = linprog(
            sign * np.array(costs),
            sparse.block_diag(blocks),
            rhs,
            same,
            np.zeros(len(ties)),
            bounds,
        )
        return sign * result.fun - 2.0
