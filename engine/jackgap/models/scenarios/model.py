"""`ScenarioModel`: a user's two-stage program, from a sampler and a builder of one scenario."""

import re
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self, TypeGuard

import numpy as np

from jackgap.arrays import Floats, Indices, by_name, count_distinct, extreme_rows, has_whole_column
from jackgap.errors import InputError, TruthUnknownError, counted, listed
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.limits import current_limits
from jackgap.models.linear.program import Program
from jackgap.models.sampled import SampledModel
from jackgap.models.scenarios.adapters import check_against_tool, matrices_of, tool_of
from jackgap.models.scenarios.build_cache import BuildCache
from jackgap.models.scenarios.decision_names import match_decisions
from jackgap.models.scenarios.finite_list import ScenarioList
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.program import (
    TabledProgram,
    build_program,
    first_stage_differs,
    program_of_list,
)
from jackgap.models.scenarios.table import ScenarioTable
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import TwoStage

#: The tools keep global state, and so do many users' functions, so threads take turns.
LOCK = threading.RLock()
#: The scenarios that are built to learn the model's structure. Half of them are extreme ones.
PROBED = 24
#: The scenarios whose mean makes the expected value problem.
AVERAGED = 1000
#: An omitted decision is fitted to scenarios of this size in all, and to at most so many.
FITTED_SIZE, MOST_FITTED = 200_000, 4000
BUILT_ALONE = (
    "Each scenario is built alone. A probability in its objective, a limit on a mean, or a shared "
    "variable that is no decision would change the problem unseen; `ExtensiveModel` checks that."
)


class ScenarioModel(SampledModel):
    """A two-stage linear or integer program, written for one scenario in a modelling tool.

    You write the deterministic model of one scenario in Pyomo, PuLP, linopy, highspy or gurobipy.
    jackgap reads each scenario's coefficients, ties the first-stage variables together, and solves
    the sample average approximation (SAA) by HiGHS or by the L-shaped method. For a finite list of
    scenarios with probabilities, use `from_scenarios`.

    If your model has an index for the scenario, use `ExtensiveModel`. Calling its builder with one
    scenario can change the problem in ways that no check here can see.

    Parameters
    ----------
    sample : callable
        ``sample(rng, n)`` draws ``n`` independent scenarios from the `numpy.random.Generator`
        ``rng``. It returns an array with one scenario a row, or a tuple, a dictionary or a
        DataFrame of such.
    build : callable
        ``build(scenario)`` gets one of those scenarios, and returns its model. The objective is
        that of both stages together, and may be minimised or maximised.
    decisions : str or sequence of str
        The names of the first-stage variables. A name such as ``"x"`` or ``"x[*]"`` also stands for
        the family ``x[1]``, ``x[2]`` and so on. All other variables are recourse.
    optimal_value : float, optional
        The true problem's optimal value. With `expected_value`, it gives a study the true gap.
    expected_value : callable, optional
        ``expected_value(x)`` returns the true expected objective of a first-stage decision, where
        ``x`` maps each variable's name to its value.
    from_uniform : callable, optional
        ``from_uniform(u)`` turns each row of uniform numbers in ``u`` into a scenario, in the form
        that `sample` returns. Antithetic, Latin hypercube and Sobol sampling need it.
    dimension : int, optional
        How many uniform numbers `from_uniform` takes for one scenario. Give both, or neither.
    observations : array_like, optional
        A fixed data set, with one scenario a row, for bagging and the bootstrap.

    Raises
    ------
    InputError
        If `decisions` is empty or holds anything but names, or if only one of `from_uniform` and
        `dimension` is given. The model itself is checked when it is first used. It is refused
        then if it is not linear, lacks one of the decisions, or has first-stage bounds or
        constraints that differ between scenarios.

    See Also
    --------
    ExtensiveModel : The same, from a builder of all the scenarios in one model.
    CvxpyModel : A convex program, written in cvxpy for a whole sample.
    Model : The base class of a model that brings its own solver.
    assess : Bound a candidate's optimality gap.

    Examples
    --------
    A newsvendor buys at 5 and sells at 15, and the demand is uniform between 0 and 10.

    >>> import highspy
    >>> import jackgap
    >>> def build(demand):
    ...     model = highspy.Highs()
    ...     model.silent()
    ...     order = model.addVariable(obj=5, name="order")
    ...     sold = model.addVariable(0, demand, obj=-15)
    ...     model.addConstr(sold <= order)
    ...     return model
    >>> model = jackgap.ScenarioModel(lambda rng, n: rng.uniform(0, 10, n), build, ["order"])

    The best order is 20/3, and the solution of a sample comes near it.

    >>> solution = jackgap.solve(model, n=500).solution
    >>> abs(solution["order"] - 20 / 3) < 1
    True
    """

    #: Set if the sampler repeats its scenarios.
    _build_cache: BuildCache | None = None
    #: Set by `from_scenarios`.
    _list: ScenarioList | None = None
    #: What the output says of the things that cannot be checked.
    _assumptions: Sequence[str] = (BUILT_ALONE,)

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

    @classmethod
    def from_scenarios(
        cls,
        scenarios: Iterable[Any],
        build: Callable[[Any], Any],
        decisions: str | Sequence[str],
        probabilities: Iterable[float] | Mapping[Any, float] | str | None = None,
    ) -> Self:
        """Make the model of a finite list of scenarios, whose optimum and gaps can be exact.

        The scenarios are built before any work starts, so the workers need neither your code nor
        the modelling tool.

        Parameters
        ----------
        scenarios : iterable
            A list of any Python objects, a dictionary from names to such, or a DataFrame with one
            scenario a row. In a list, a scenario is named by its ``name``, if it has one.
        build : callable
            For a `ScenarioModel` it gets one of the scenarios, and for an `ExtensiveModel` a list
            or a DataFrame of some, which it weighs equally. It leaves their probabilities out.
        decisions : str or sequence of str
            The names of the first-stage variables.
        probabilities : sequence or mapping of float, or str, optional
            One for each scenario, in their order or by their names; or the name of the column, key
            or attribute that holds them. By default all are equal.

        Returns
        -------
        ScenarioModel or ExtensiveModel
            A model of the class on which this is called.

        Raises
        ------
        InputError
            If there are no scenarios, or the probabilities do not match them or do not sum to 1.
        """
        given = ScenarioList.of(scenarios, probabilities)
        model = cls(given.sample, partial(given.call, build), decisions)
        model._list = given
        return model

    def _listed_program(self) -> tuple[Program, list[list[str]]]:
        """Build the program of the whole list. Also return the families of its decisions."""
        given = self._list
        assert given
        table, warnings = self._listed_table(np.arange(len(given.items)))
        weighed = "with their own probabilities" * bool(np.ptp(given.probabilities))
        origin = (
            f"Your model is {'maximised' if table.maximise else 'minimised'} over "
            f"{listed(self.names, 10)}. It has a list of {counted(len(given.items), 'scenario')}, "
            f"{weighed or 'equally likely'}."
        )
        origin = " ".join([origin, *self._assumptions])
        shares = given.probabilities / given.probabilities.sum()
        program = program_of_list(table, shares, given.names, origin)
        return replace(program, warnings=warnings), self._matched.families

    def _listed_table(self, rows: Any) -> tuple[ScenarioTable, list[str]]:
        """Build each scenario of a list once, and return their table and any warnings."""
        _, built, warnings = self._probe_scenarios(rows)
        return ScenarioTable(map(self._with_all_decisions, built), self.names), warnings

    def _tool_model_of(self, row: Any) -> Any:
        # A function may well change its argument.
        return self._build(self._packing.one(row) if self._packing else row.copy())

    def _read(self, model: Any) -> Matrices:
        return matrices_of(model)

    def _matrices(self, row: Any) -> Matrices:
        def build(row: Any) -> Matrices:
            current_limits().check()
            return self._read(self._tool_model_of(row))

        with LOCK:
            return self._build_cache.get(row, build) if self._build_cache else build(row)

    def _forget_scenarios(self) -> None:
        if self._build_cache:
            self._build_cache.clear()

    def _with_all_decisions(self, scenario: Matrices, *, is_alone: bool = True) -> Matrices:
        """Add the decisions that a scenario lacks. PuLP omits one whose coefficients are all 0."""
        present = set(scenario.columns)
        new = present - self._probed_columns if is_alone else ()
        for name in (name for name in new if re.fullmatch(self._matched.pattern, name)):
            raise InputError(
                f"{name!r} is one of the decisions by its name, but none of the first {PROBED} "
                "scenarios had it. Give every scenario all decisions: in PuLP, by `addVariable`."
            )
        missing = {name: domain for name, domain in self._domains.items() if name not in present}
        return scenario.with_columns(missing) if missing else scenario

    def _tabled_program(
        self, scenarios: Iterable[Matrices], later_rows: Collection[str] = ()
    ) -> TabledProgram:
        """Make one two-stage program of these scenarios, each equally likely."""
        table = ScenarioTable(map(self._with_all_decisions, scenarios), self.names)
        count = len(table.values)
        return build_program(table, np.full(count, 1 / count), "", later_rows)

    def _probe_scenarios(self, rows: Floats) -> tuple[str, list[Matrices], list[str]]:
        """Build some scenarios to learn the decisions. Return the tool, matrices and warnings."""
        with LOCK:
            tool, built = tool_of(first := self._tool_model_of(rows[0])), self._read(first)
            if self._build_cache:
                self._build_cache.get(rows[0], lambda _: built)
            unchecked = check_against_tool(first)
        probed = [built, *map(self._matrices, rows[1:])]
        self._matched = match_decisions(self._decisions, probed)
        self.names = self._matched.names
        domains = {
            name: (lower, upper, is_integer)
            for scenario in reversed(probed)
            for name, lower, upper, is_integer in zip(
                scenario.columns, scenario.lower, scenario.upper, scenario.integer, strict=True
            )
        }
        self._probed_columns, self._domains = set(domains), {k: domains[k] for k in self.names}
        return tool, probed, [*unchecked, *self._matched.warnings]

    def _prove_mean(self, rows: Floats, alone: Sequence[Matrices]) -> None:
        """Refuse a model that is not the mean of these scenarios, where that can be seen."""

    def _check_large_sample(self, rows: Floats) -> None:
        """Refuse a model that stops being a mean once it has many scenarios, likewise."""

    def _inspect(self, rng: np.random.Generator, choice: SolverOptions) -> dict[str, Any]:
        """Build some scenarios to learn the decisions and the sense, and refuse unsound ones."""
        drawn = self.sample(rng, AVERAGED)
        rows = np.concatenate([drawn[: PROBED // 2], drawn[extreme_rows(drawn, PROBED // 2)]])
        if count_distinct(drawn) < len(drawn):
            self._build_cache = BuildCache.new()
        tool, probed, warnings = self._probe_scenarios(rows)
        self._prove_mean(rows, probed)
        self._check_large_sample(drawn)
        self._probe, self._solving = self._tabled_program(probed), choice
        probe = self._probe_model
        self.maximise, self.tolerance = probe.maximise, probe.tolerance
        self.max_sample_size = probe.max_sample_size
        if probe.is_convex and (choice.time_limit or choice.mip_gap):
            raise InputError(
                "--time-limit and --mip-gap are for integer programs; this one is linear."
            )
        self.packages = (*probe.packages, tool)
        self.warnings = [*warnings, *probe.warnings]
        self.description = [
            f"Your {tool} model is {'maximised' if self.maximise else 'minimised'} over "
            f"{listed(self.names, 10)}.",
            probe.sizes,
            *self._assumptions,
        ]
        shared = ("is_convex", "evaluates_exactly", "recourse_names", "integer_names")
        solving = ("why_no_gradients", "takes_absolute_gap")
        # Scenarios that are built alone cannot be tied together, and `_prove_mean` sees to others.
        traits: dict[str, Any] = {"has_linear_cost": probe.is_convex, "may_couple_scenarios": False}
        traits |= {"is_two_stage": True, "decision_families": self._matched.families}
        fitted = max(PROBED, FITTED_SIZE // self._probe.program.scenario_size)
        traits["fitting_size"] = min(fitted, MOST_FITTED, probe.fitting_size)
        return traits | {name: getattr(probe, name) for name in (*shared, *solving)}

    @cached_property
    def _probe_model(self) -> TwoStage:
        """The two-stage model of the scenarios that `_inspect` built."""
        return TwoStage(self._probe.program, self._solving)

    def identity(self) -> object:
        stated = self._sample, self._build, self._from_uniform, self._expected_value
        probe = self._probe_model.identity()
        return [type(self), stated, self.observations, self._optimal_value, probe]

    def _by_name(self, x: Floats) -> dict[str, float]:
        return by_name(self.names, x)

    @cached_property
    def _latest(self) -> threading.local:
        """Each thread's last sample, and the program that was built for it."""
        return threading.local()

    def _program_of(self, sample: Floats) -> tuple[TwoStage, Floats]:
        """Return the two-stage model of a sample, and the sample as that model's scenarios.

        A scenario is built once, for all that is asked of it. An equal sample that was drawn anew
        is put together anew, so that timing it twice is no cheaper.
        """
        latest = self._latest
        if getattr(latest, "sample", None) is not sample or (latest.copy != sample).any():
            rows, which = np.unique(sample, axis=0, return_inverse=True)
            model, scenarios = self._two_stage_of(rows)
            latest.built = model, scenarios[which.ravel()]
            latest.sample, latest.copy = sample, sample.copy()
        return latest.built

    def _two_stage_of(self, rows: Floats) -> tuple[TwoStage, Floats]:
        """Do `_program_of` for distinct scenarios."""
        return self._two_stage_from(map(self._matrices, rows))

    def _two_stage_from(self, scenarios: Iterable[Matrices]) -> tuple[TwoStage, Floats]:
        tabled = self._tabled_program(scenarios, self._probe.later_rows)
        first = self._probe.first_stage
        for statement in first.keys() ^ tabled.first_stage.keys():
            raise first_stage_differs((first | tabled.first_stage)[statement])
        return TwoStage(tabled.program, self._solving), tabled.scenarios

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

    def _control_gradients(self, x: Floats, sample: Floats) -> Floats:
        model, scenarios = self._program_of(sample)
        return model.gradients(x, scenarios)

    def _solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        model, scenarios = self._program_of(sample)
        return model.solve_tilted(scenarios, slope)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._probe_model.feasible(x)

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._probe_model.checked_candidate(x)

    def exact_optimum(self) -> Optimum:
        if self._optimal_value is None:
            raise TruthUnknownError(
                "the model has a sampler, and no `optimal_value`. For a finite list of scenarios, "
                f"make it with `{type(self).__name__}.from_scenarios`"
            )
        return super().exact_optimum()

    def _expected_value_solution(self) -> Floats | None:
        """Solve for the mean of the scenarios' coefficients, if the sample has whole numbers.

        Those may be labels, which have no mean. Any other sample is left to the caller to average.
        """
        sample = self.sample(stream(0, Purpose.AUXILIARY), min(AVERAGED, self.max_sample_size))
        if not has_whole_column(sample):
            return None
        model, scenarios = self._program_of(sample)
        return model.solve(scenarios.mean(axis=0, keepdims=True)).x


def has_list(model: object) -> TypeGuard[ScenarioModel]:
    """Tell whether a model was made by `from_scenarios`."""
    return isinstance(model, ScenarioModel) and model._list is not None
