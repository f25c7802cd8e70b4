"""A user's model from a sampler and a function that builds one scenario."""

import re
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices, by_name, extreme_rows, has_whole_column
from jackgap.errors import InputError, listed, suggestion
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.sampled import SampledModel
from jackgap.models.scenarios.adapters import check_against_tool, matrices_of, tool_of
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.program import Stacked, differs, stacked
from jackgap.models.scenarios.table import Table
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import TwoStage

#: The tools keep global state, and so do many users' functions, so threads take turns.
LOCK = threading.RLock()
#: The scenarios that show the structure, half of them extreme ones; and those behind a mean.
PROBED, AVERAGED = 24, 1000
FAMILY_ENDINGS = (r"[\[(].*", "_.*")


class ScenarioModel(SampledModel):
    """A two-stage linear or integer program that is written for one scenario.

    ``sample(rng, n)`` returns n scenarios: an array, or a tuple, a dictionary or a DataFrame of
    such. ``build(scenario)`` gets one of them, and returns its model in Pyomo, PuLP, linopy,
    highspy or gurobipy, with the cost of both stages. ``decisions`` names the first-stage
    variables; a name such as "x" stands for x[1], x[2] and so on. All others are recourse.

    The other arguments are as for `CvxpyModel`.

    >>> import highspy
    >>> def build(demand):
    ...     model = highspy.Highs()
    ...     order, sold = model.addVariable(obj=5, name="order"), model.addVariable(0, demand, -15)
    ...     model.addConstr(sold <= order)
    ...     return model
    >>> model = ScenarioModel(lambda rng, n: rng.uniform(0, 10, n), build, ["order"])
    """

    def __init__(
        self,
        sample: Callable[[np.random.Generator, int], Any],
        build: Callable[[Any], Any],
        decisions: str | Sequence[str],
        *,
        optimal_value: float | None = None,
        expected_value: Callable[[Mapping[str, Any]], float] | None = None,
        from_uniform: Callable[[Floats], Any] | None = None,
        dimension: int | None = None,
        observations: Any = None,
    ) -> None:
        super().__init__(
            sample, optimal_value, expected_value, from_uniform, dimension, observations
        )
        self._build = build
        self._decisions = [decisions] if isinstance(decisions, str) else list(decisions)
        if not (self._decisions and all(isinstance(name, str) for name in self._decisions)):
            raise InputError("`decisions` is a list of the first-stage variables' names.")

    def _built(self, row: Any) -> Any:
        # A function may well change its argument.
        return self._build(self._packing.one(row) if self._packing else row.copy())

    def _matrices(self, row: Any) -> Matrices:
        with LOCK:
            return matrices_of(self._built(row))

    def _with_all_decisions(self, scenario: Matrices) -> Matrices:
        """PuLP leaves out a variable whose coefficients are all 0. It is still a decision."""
        present = set(scenario.columns)
        for name in (n for n in present - self._probed_columns if re.fullmatch(self._families, n)):
            raise InputError(
                f"{name!r} is one of the decisions by its name, but none of the first {PROBED} "
                "scenarios had it. Give every scenario all decisions: in PuLP, by `addVariable`."
            )
        missing = {name: own for name, own in self._domains.items() if name not in present}
        return scenario.with_columns(missing) if missing else scenario

    def _stacked(self, scenarios: Iterable[Matrices], later_rows: Collection[str] = ()) -> Stacked:
        table = Table(map(self._with_all_decisions, scenarios), self.names)
        count = len(table.values)
        return stacked(table, len(self.names), np.full(count, 1 / count), "", later_rows)

    def _inspect(self, rng: np.random.Generator, choice: SolverOptions) -> dict[str, Any]:
        drawn = self.sample(rng, AVERAGED)
        rows = np.concatenate([drawn[: PROBED // 2], drawn[extreme_rows(drawn, PROBED // 2)]])
        with LOCK:
            tool = tool_of(first := self._built(rows[0]))
            unchecked = check_against_tool(first)
        probed = list(map(self._matrices, rows))
        self.names, self._families, doubts = _matching(self._decisions, probed)
        domains = {
            name: (lower, upper, is_integer)
            for own in reversed(probed)
            for name, lower, upper, is_integer in zip(
                own.columns, own.lower, own.upper, own.integer, strict=True
            )
        }
        self._probed_columns, self._domains = set(domains), {k: domains[k] for k in self.names}
        self._probe, self._solving = self._stacked(probed), choice
        own = self._probe_model
        self.maximise, self.tolerance, self.max_sample_size = (
            own.maximise,
            own.tolerance,
            own.max_sample_size,
        )
        if own.is_convex and (choice.time_limit or choice.mip_gap):
            raise InputError(
                "--time-limit and --mip-gap are for integer programs; this one is linear."
            )
        self.packages, self.warnings = (*own.packages, tool), [*unchecked, *doubts, *own.warnings]
        self.description = [
            f"Your {tool} model is {'maximised' if self.maximise else 'minimised'} over "
            f"{listed(self.names, 10)}.",
            own.sizes,
        ]
        shared = ("is_convex", "evaluates_exactly", "recourse_names", "integer_names")
        # Scenarios that are built one at a time cannot be tied together.
        traits = {"has_linear_cost": own.is_convex, "may_couple_scenarios": False}
        return traits | {name: getattr(own, name) for name in shared}

    @cached_property
    def _probe_model(self) -> TwoStage:
        return TwoStage(self._probe.program, self._solving)

    def identity(self) -> object:
        stated = self._sample, self._build, self._from_uniform, self._expected_value
        return [
            type(self),
            stated,
            self.observations,
            self._optimal_value,
            self._probe_model.identity(),
        ]

    def _by_name(self, x: Floats) -> dict[str, float]:
        return by_name(self.names, x)

    @cached_property
    def _latest(self) -> threading.local:
        return threading.local()

    def _program_of(self, sample: Floats) -> tuple[TwoStage, Floats]:
        """And the sample in its terms. A scenario is built once, for all that is asked of it.

        An equal sample that was drawn anew is built anew, so that timing it twice is no cheaper.
        """
        latest = self._latest
        if getattr(latest, "sample", None) is not sample or (latest.copy != sample).any():
            rows, which = np.unique(sample, axis=0, return_inverse=True)
            own = self._stacked(map(self._matrices, rows), self._probe.later_rows)
            first = self._probe.first_stage
            for statement in first.keys() ^ own.first_stage.keys():
                raise differs((first | own.first_stage)[statement])
            latest.built = TwoStage(own.program, self._solving), own.scenarios[which.ravel()]
            latest.sample, latest.copy = sample, sample.copy()
        return latest.built

    def solve(self, sample: Floats) -> Optimum:
        model, scenarios = self._program_of(sample)
        return model.solve(scenarios)

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        model, scenarios = self._program_of(sample)
        return model.solve_subsets(scenarios, subsets)

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        model, scenarios = self._program_of(sample)
        return model.solve_beside(candidate, scenarios, subsets)

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        model, scenarios = self._program_of(sample)
        return model.evaluate(x, scenarios)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._probe_model.feasible(x)

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._probe_model.checked_candidate(x)

    def _expected_value_solution(self) -> Floats | None:
        """Whole numbers may be labels, which have no mean. The programs' numbers have one."""
        sample = self.sample(stream(0, Purpose.AUXILIARY), min(AVERAGED, self.max_sample_size))
        if not has_whole_column(sample):
            return None
        model, scenarios = self._program_of(sample)
        return model.solve(scenarios.mean(axis=0, keepdims=True)).x


def _matching(
    decisions: Sequence[str], scenarios: Sequence[Matrices]
) -> tuple[list[str], str, list[str]]:
    """The decisions' own names, a pattern for the members of their families, and warnings.

    A name is a variable's own, or else that of a family: x[1], x(1), or as PuLP has it, x_1.
    """
    names: list[str] = []
    warnings, used = [], []
    columns = dict.fromkeys(name for scenario in scenarios for name in scenario.columns)
    repeated = {name for own in scenarios for name, k in Counter(own.columns).items() if k > 1}
    for decision in decisions:
        members = [decision] if decision in columns else []
        for pattern in () if members else (re.escape(decision) + end for end in FAMILY_ENDINGS):
            if members := [name for name in columns if re.fullmatch(pattern, name)]:
                used.append(pattern)
                break
        if not members:
            families = dict.fromkeys(name.partition("[")[0] for name in columns)
            raise InputError(
                f"the model has no variable {decision!r}. {suggestion(decision, families)}"
            )
        if repeated.intersection(members):
            raise InputError(f"several variables are called {decision!r}. Give each its own name.")
        if members[0].startswith(f"{decision}_"):
            others = tuple(f"{own}_" for own in decisions if own.startswith(f"{decision}_"))
            members = [name for name in members if not f"{name}_".startswith(others)] or members
            warnings += _doubts(decision, members)
        names += members
    return list(dict.fromkeys(names)), "|".join(used), warnings


def _doubts(decision: str, members: Sequence[str]) -> list[str]:
    """buy_spot_1 may belong to buy, or to buy_spot. As a decision, it changes the problem."""
    indices = {name.removeprefix(f"{decision}_") for name in members}
    words = {own for own in indices if own[:1].isalpha()}
    nested = {
        own for own in words if any(own[k + 1 :] in indices for k, c in enumerate(own) if c == "_")
    }
    if odd := nested or (words != indices and words):
        raise InputError(
            f"{decision!r} matches both {decision}_{min(indices - odd)} and {decision}_{min(odd)}, "
            "which look like two families. List each decision by its whole name."
        )
    warning = (
        f"{decision!r} was taken to mean {listed(members, 10)}. If one of those is recourse, list "
        "each decision by its whole name."
    )
    return [warning] * (len(words) > 1)
