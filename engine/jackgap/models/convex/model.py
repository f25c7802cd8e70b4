"""`CvxpyModel`: a stochastic program from a sampler and a function that builds it in cvxpy."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats, entry_name, extreme_rows
from jackgap.errors import InputError, JackgapError, NoRecourseError, SolveError
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.convex import gradients, other_solvers, solving, thresholds
from jackgap.models.convex.solving import FEASIBILITY
from jackgap.models.convex.stack import HEIGHT, Stack
from jackgap.models.convex.structure import PROBE_SIZES, brief, checked, scaled, structure_of
from jackgap.models.convex.terms import InseparableError, dimensions_in, scenario_terms
from jackgap.models.convex.ties import tying_constraint
from jackgap.models.identity import labelled
from jackgap.models.limits import current_limits, in_solver_units, note_evaluation_slack
from jackgap.models.sampled import SampledModel
from jackgap.models.streams import Purpose, stream
from jackgap.precision import REPAIRABLE_ERROR, ROUNDING_ERROR, repair_note

#: The scenarios, and the variables in all, from which a candidate's threshold is set.
THRESHOLD_SAMPLE, THRESHOLD_VARIABLES = 20_000, 100_000
#: From this many scenarios on, a stack repays its building.
STACKED_FROM = 200
#: The objective's terms are tried on a sample of this size, of which so many are solved alone.
SPLIT_SAMPLE, COMPARED = 23, 8
#: Where they cannot be read off, the tail of the losses is measured on this many blocks.
MOST_BLOCKS = 128
#: A subclass's functions may refer to the instance, and a store's hash then sees its attributes.
HASHED_ORDER = "_sample _problem _from_uniform _decisions _optimal_value _expected_value".split()


class CvxpyModel(SampledModel):
    """A stochastic program whose sample average approximation is written in cvxpy.

    Parameters
    ----------
    sample : callable
        ``sample(rng, n)`` draws n independent scenarios from a `numpy.random.Generator`. It returns
        an array with a row for each, or a tuple, a dictionary or a DataFrame of such arrays.
    problem : callable
        ``problem(scenarios)`` gets what ``sample`` returns, and builds a `cvxpy.Problem` whose
        objective is the *mean* over those scenarios. An array is passed as a `cvxpy.Parameter` if
        the function can take one, which is faster. The first-stage variables need names.
    decisions : sequence of str, optional
        The names of the first-stage variables. By default they are those whose shape does not grow
        with the sample. All other variables are recourse.
    optimal_value : float, optional
        The optimal value of the true problem, if it is known.
    expected_value : callable, optional
        ``expected_value(x)`` gives a decision's true objective value, where x maps each variable's
        name to its value. Together with ``optimal_value``, it gives a study its true gap.
    from_uniform : callable, optional
        ``from_uniform(u)`` maps each row of ``dimension`` uniform numbers to a scenario.
        Antithetic, Latin hypercube and Sobol sampling need it.
    dimension : int, optional
        How many uniform numbers one scenario takes. It goes with ``from_uniform``.
    observations : array_like, optional
        A fixed data set in the form that ``sample`` returns, for bagging and the bootstrap.

    Raises
    ------
    InputError
        If only one of ``from_uniform`` and ``dimension`` is given. The two functions are checked
        later, by the command that gets the model.

    See Also
    --------
    ScenarioModel : For a model of one scenario in Pyomo, PuLP, linopy, highspy or gurobipy.
    Model : For a model with a solver of your own.

    Examples
    --------
    >>> import cvxpy as cp
    >>> def problem(demand):
    ...     order = cp.Variable(nonneg=True, name="order")
    ...     return cp.Problem(cp.Maximize(cp.mean(15 * cp.minimum(order, demand)) - 5 * order))
    >>> model = CvxpyModel(lambda rng, n: rng.uniform(0, 10, n), problem)
    """

    packages: Sequence[str] = ("cvxpy", "clarabel", "highspy")
    #: Which CVaRs of the objective get a threshold.
    _tails: Sequence[int] = ()

    def __init__(
        self,
        sample: Callable[[np.random.Generator, int], Any],
        problem: Callable[[Any], Any],
        *,
        decisions: Sequence[str] | None = None,
        optimal_value: float | None = None,
        expected_value: Callable[[Mapping[str, Any]], float] | None = None,
        from_uniform: Callable[[Floats], Any] | None = None,
        dimension: int | None = None,
        observations: Any = None,
    ) -> None:
        vars(self).update(dict.fromkeys(HASHED_ORDER))
        super().__init__(
            sample, optimal_value, expected_value, from_uniform, dimension, observations
        )
        self._problem = problem
        self._decisions = [decisions] if isinstance(decisions, str) else decisions

    def _built(self, sample: Any) -> Any:
        """Call the user's function on a sample, and rewrite any CVaR as an expectation."""
        problem = self._problem(self._packing.unpacked(sample) if self._packing else sample)
        return thresholds.with_thresholds(problem, self._tails) if self._tails else problem

    def _inspect(self, rng: np.random.Generator, choice: SolverOptions) -> dict[str, Any]:
        self._solving = choice
        samples = [self.sample(rng, size) for size in PROBE_SIZES]
        small, larger = (checked(self._built(sample)) for sample in samples[:2])
        if tails := thresholds.over_scenarios(small, larger):
            self._tails = tails
        optional_names = thresholds.names_of(tails)
        decisions = self._decisions and [*self._decisions, *optional_names]
        structure = structure_of(self._built, samples, decisions, choice)
        if package := other_solvers.PACKAGES.get(structure.other_solver or ""):
            self.packages = (*self.packages, package)
        self._structure, self._shapes = structure, structure.shapes
        self.maximise = structure.maximise
        self.names = [
            entry_name(name, index)
            for name, shape in structure.shapes.items()
            for index in np.ndindex(shape)
        ]
        self.tolerance = (1e-6 if structure.is_integer else 1e-7) / structure.scale
        recourse = "with recourse" if structure.has_recourse else "without recourse"
        self.description = [
            f"Your cvxpy model is {'maximised' if self.maximise else 'minimised'} over "
            f"{', '.join(structure.shapes)}, {recourse}.",
            *[f"{structure.other_solver} solves it."] * bool(structure.other_solver),
        ]
        variables = (variable.name() for variable in self._built(samples[0]).variables())
        may_stop = choice.time_limit or choice.mip_gap
        return {
            "recourse_names": [name for name in variables if name not in structure.shapes],
            "optional_names": optional_names,
            "is_convex": not structure.is_integer,
            "takes_absolute_gap": structure.is_integer,
            "evaluates_exactly": not (structure.is_integer and structure.has_recourse and may_stop),
            "why_no_gradients": "cvxpy gives no duals of an integer recourse"
            if structure.is_integer and structure.has_recourse
            else None,
            # Its constraints are looked into directly, and a large problem is slow to build.
            "most_copies": 15,
        }

    def identity(self) -> object:
        learnt = "shapes maximise is_integer has_recourse scale takes_parameter"
        # These keys, and the wording of `description`, are part of the store's format.
        stated = {
            "_decisions": self._decisions,
            "_expected_value": self._expected_value,
            "_from_uniform": self._from_uniform,
            "_optimal_value": self._optimal_value,
            "_problem": self._problem,
            "_sample": self._sample,
            "_shapes": self._shapes,
            "_solver": {k: getattr(self._solving, k) for k in ("solver", "mip_gap", "time_limit")},
            "_structure": labelled("Structure", self._structure, learnt),
        }
        state = {k: v for k, v in self.__getstate__().items() if k not in ("_packing", "_solving")}
        return [type(self), dict(sorted((state | stated).items()))]

    def _refuse_coupling(self, large_sample: Floats) -> None:
        with solving.LOCK:
            if coupling := tying_constraint(self._built, large_sample, self._shapes):
                raise InputError(
                    f"the scenarios are coupled: constraint {coupling[0]}, {brief(coupling[1])}, "
                    "ties them together, as a chance constraint, one on a mean or a CVaR, or a "
                    "shared budget does. No bound holds then. Let each constraint hold in every "
                    "scenario on its own, or move this one into the objective as a penalty."
                )

    def _scaled_problem(self, sample: Any) -> Any:
        return scaled(self._built(sample), self._structure.scale)

    @cached_property
    def _free(self) -> solving.Problems:
        return solving.Problems(self._scaled_problem, parameterised=self._structure.takes_parameter)

    @cached_property
    def _pinned(self) -> solving.Problems:
        return solving.Problems(self._pinned_problem, parameterised=self._structure.takes_parameter)

    def _pinned_problem(self, sample: Any) -> Any:
        """Build the problem with each first-stage variable held at a parameter."""
        import cvxpy as cp

        problem = self._scaled_problem(sample)
        # A constraint with neither recourse nor data was checked once, with an allowance for
        # rounding that solvers lack. In an array, data cannot be told from constants.
        later = problem.constraints
        if not isinstance(sample, np.ndarray):
            later = [c for c in later if self._holds_recourse(c) or c.parameters()]
        variables = {variable.name(): variable for variable in problem.variables()}
        pins = [
            variables[name] == cp.Parameter(shape, name=f"pinned {name}")
            for name, shape in self._shapes.items()
        ]
        return cp.Problem(problem.objective, [*later, *pins])

    def _holds_recourse(self, constraint: Any) -> bool:
        return any(variable.name() not in self._shapes for variable in constraint.variables())

    def _by_name(self, x: Floats) -> dict[str, Floats]:
        ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])
        parts = np.split(x, ends[:-1])
        return {
            name: part.reshape(shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def _solution_of(self, problem: Any) -> Floats:
        variables = (problem.var_dict[name] for name in self._shapes)
        return np.concatenate([np.ravel(v.project(v.value)) for v in variables])

    def solve(self, sample: Floats) -> Optimum:
        # Its first answer takes solves of its own, which may use the same variables.
        self._is_separable(len(sample))
        with solving.LOCK:
            best = self._optimum_of(problem := self._free.on(sample))
            return replace(best, value=self._with_terms(best.value, problem, len(sample)))

    def _optimum_of(self, problem: Any) -> Optimum:
        with in_solver_units(1 / (scale := self._structure.scale)):
            solved = solving.solve(problem, self._solving)
        bound = solved.value + (solved.slack if self.maximise else -solved.slack)
        x = self._solution_of(problem)
        return Optimum(bound / scale, x, solved.slack / scale, solved.retries)

    @cached_property
    def _tilted(self) -> solving.Problems:
        return solving.Problems(self._tilted_problem, parameterised=self._structure.takes_parameter)

    def _tilted_problem(self, sample: Any) -> Any:
        import cvxpy as cp

        problem = self._scaled_problem(sample)
        tilt = cp.Parameter(len(self.names), name="(slope)") @ self._decisions_of(problem)
        sense = type(problem.objective)
        return cp.Problem(sense(problem.objective.expr + tilt), problem.constraints)

    def _solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        with solving.LOCK:
            problem = self._tilted.on(sample)
            problem.param_dict["(slope)"].value = slope * self._structure.scale
            return self._optimum_of(problem)

    def _control_gradients(self, x: Floats, sample: Floats) -> Floats:
        """Return the mean gradient in every row, since one solve gives no more than that."""
        self._is_separable(len(sample))
        with solving.LOCK:
            if self._structure.has_recourse:
                pins = self._solved_at(x, sample).constraints[-len(self._shapes) :]
                mean = gradients.by_duality(pins, maximise=self.maximise)
            else:
                mean = gradients.by_differentiation(self._solved_at(x, sample), self._shapes)
        return np.tile(mean / self._structure.scale, (len(sample), 1))

    @cached_property
    def _other_dimensions(self) -> set[int] | None:
        """The lengths of the objective's axes that are not the scenarios'.

        None unless `scenario_terms` gives, on a small sample, what each scenario gives alone.
        """
        sample = self.sample(stream(0, Purpose.CHECK), SPLIT_SAMPLE)
        with solving.LOCK, suppress(InseparableError, JackgapError):
            solving.solve(problem := self._scaled_problem(sample), self._solving)
            objective, x = problem.objective.expr, self._solution_of(problem)
            terms = scenario_terms(objective, len(sample))[:COMPARED] / self._structure.scale
            alone = [self.mean_value(x, sample[k : k + 1]) for k in range(COMPARED)]
            if np.allclose(terms, alone, 1e-4, 1e-4 / self._structure.scale):
                return set(dimensions_in(objective)) - {len(sample)}
        # Having run out of time is no answer, and must not be kept as one.
        current_limits().check()
        return None

    def _is_separable(self, n: int) -> bool:
        return n > 1 and self._other_dimensions is not None and n not in self._other_dimensions

    def _with_terms(self, mean: float, problem: Any, n: int) -> float:
        """Return the objective of the problem just solved, as a `SampleMean` if possible."""
        with suppress(InseparableError):
            if self._is_separable(n):
                terms = scenario_terms(problem.objective.expr, n)
                return SampleMean(mean, terms / self._structure.scale)
        return mean

    def _scenario_objectives(self, x: Floats, sample: Floats) -> Floats:
        """Return each scenario's objective, or an approximation that keeps the tail of the losses.

        Where each scenario would take a solve, a block of them counts as one scenario. Its first
        member then holds all that the block adds to the mean.
        """
        n = len(sample)
        if self._is_separable(n) and isinstance(mean := self.mean_value(x, sample), SampleMean):
            return mean.terms
        if n <= MOST_BLOCKS:
            return self.evaluate(x, sample)
        blocks = np.array_split(np.arange(n), MOST_BLOCKS)
        means, sizes = np.array([(self.mean_value(x, sample[b]), len(b)) for b in blocks]).T
        terms = np.full(n, whole := means @ sizes / n)
        terms[[block[0] for block in blocks]] += sizes * (means - whole)
        return terms

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        values, structure = np.full(len(sample), np.nan), self._structure
        can_stack = structure.has_recourse and structure.takes_parameter
        if can_stack and not structure.is_integer and len(sample) >= STACKED_FROM:
            self._fill_by_stacks(values, x, sample)
        for k in np.flatnonzero(~np.isfinite(values)):
            values[k] = self.mean_value(x, sample[k : k + 1])
        return values

    @cached_property
    def _stacks(self) -> dict[tuple[int, ...], Stack]:
        return {}

    def _fill_by_stacks(self, values: Floats, x: Floats, sample: Floats) -> None:
        pins = {f"pinned {name}": part for name, part in self._by_name(x).items()}
        with solving.LOCK:
            if (shape := sample[:1].shape) not in self._stacks:
                self._stacks[shape] = Stack(self._pinned_problem, shape, self._shapes)
            stack = self._stacks[shape]
            for k in range(0, len(sample) - HEIGHT + 1, HEIGHT) if stack.is_sound else ():
                stacked = stack.values(pins, sample[k : k + HEIGHT], self._solving)
                values[k : k + HEIGHT] = stacked / self._structure.scale

    def mean_value(self, x: Floats, sample: Floats) -> float:
        self._is_separable(len(sample))
        with solving.LOCK:
            problem, has_recourse = self._solved_at(x, sample), self._structure.has_recourse
            value = float(problem.value if has_recourse else problem.objective.value)
            return self._with_terms(value / self._structure.scale, problem, len(sample))

    def _solved_at(self, x: Floats, sample: Floats) -> Any:
        """Return the sample's problem with its variables at ``x``, and at the best recourse."""
        if not self._structure.has_recourse:
            problem = self._free.on(sample)
            value = np.nan if self._broken_constraint(problem, x) else problem.objective.value
        else:
            problem, value = self._pinned.on(sample), np.nan
            for name, part in self._by_name(x).items():
                problem.param_dict[f"pinned {name}"].value = part
            with suppress(solving.NoOptimumError), in_solver_units(1 / self._structure.scale):
                value = (solved := solving.solve(problem, self._solving)).value
                note_evaluation_slack(solved.slack)
        if not np.isfinite(value):
            raise self._infeasible(x, sample)
        return problem

    def _broken_constraint(self, problem: Any, x: Floats) -> str | None:
        """Set the variables to ``x``, and describe a first-stage constraint that it breaks."""
        for name, part in self._by_name(x).items():
            problem.var_dict[name].save_value(part)
        for index, constraint in enumerate(problem.constraints):
            if self._structure.has_recourse and self._holds_recourse(constraint):
                continue
            excess = float(np.max(constraint.violation()))
            if not (excess <= FEASIBILITY or excess <= FEASIBILITY * solving.size_of(constraint)):
                return f"constraint {index + 1}, {brief(constraint)}, by {excess:.3g}"
        return None

    def _infeasible(self, x: Floats, sample: Floats) -> InputError:
        """Make the error that names a scenario in which the candidate has no recourse."""
        if len(sample) > 1:
            # One of these raises, with its scenario.
            self.evaluate(x, sample)
        cause = "has no feasible recourse, or no finite objective,"
        if broken := self._broken_constraint(self._built(sample), x):
            cause = f"breaks {broken}"
        scenario = np.array2string(sample[0], precision=6, threshold=12)
        return NoRecourseError(
            f"the candidate {cause} in the scenario {scenario}.{NoRecourseError.ADVICE}"
        )

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        with solving.LOCK:
            sample = self.sample(stream(0, Purpose.CHECK), PROBE_SIZES[0])
            problem, parts, repairs = self._built(sample), [], []
            for name, part in self._by_name(x).items():
                parts.append(np.ravel(problem.var_dict[name].project(part)))
                moved = np.abs(parts[-1] - part.ravel()).max()
                what = f"the sign, bounds or integrality of the variable {name!r}"
                if moved > REPAIRABLE_ERROR * max(1, np.abs(part).max()):
                    raise InputError(f"the candidate breaks {what}.")
                repairs += [repair_note(what, moved)] * bool(moved > ROUNDING_ERROR)
            x = np.concatenate(parts).astype(float)
            if not (broken := self._broken_constraint(problem, x)):
                return x, repairs
        if (repaired := self._nearest(x, sample)) is None:
            raise InputError(f"the candidate breaks {broken}. Give a feasible one.")
        note = repair_note(broken.rpartition(", by")[0], np.abs(repaired - x).max())
        return repaired, [*repairs, note]

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        is_open = np.isnan(x)
        x, repairs = self.feasible(np.nan_to_num(x))
        drawn = self.sample(stream(0, Purpose.AUXILIARY), 1000)
        hard = drawn[extreme_rows(drawn, 12)]
        try:
            with solving.LOCK:
                if len(self._built(hard).constraints):
                    self.mean_value(x, hard)
        except NoRecourseError:
            if (repaired := self._nearest(x, hard)) is not None:
                repairs.append(repair_note("the recourse", np.abs(repaired - x).max()))
                x = repaired
        return (self._completed(x, is_open) if is_open.any() else x), repairs

    def _decisions_of(self, problem: Any) -> Any:
        import cvxpy as cp

        return cp.hstack([cp.vec(problem.var_dict[name], order="C") for name in self._shapes])

    def _nearest(self, x: Floats, sample: Floats) -> Floats | None:
        """Project ``x`` onto these scenarios' feasible set, if rounding explains the distance."""
        import cvxpy as cp

        with solving.LOCK:
            problem = self._built(sample)
            # In the units of the error, the solver's own is negligible.
            distance = cp.norm1(self._decisions_of(problem) - x) / REPAIRABLE_ERROR
            nearest = cp.Problem(cp.Minimize(distance), problem.constraints)
            try:
                solving.solve(nearest, SolverOptions(), tight=True)
            except SolveError:
                return None
            projected = self._solution_of(problem)
            projected = np.where(np.abs(projected - x) < 1e-12, x, projected)
            is_near = np.abs(projected - x).max() <= REPAIRABLE_ERROR * max(1, np.abs(x).max())
            is_usable = is_near and not self._broken_constraint(problem, projected)
            return projected if is_usable else None

    def _completed(self, x: Floats, is_open: np.ndarray) -> Floats:
        """Set the thresholds that a candidate omits, from a large independent sample."""
        import cvxpy as cp

        with solving.LOCK:
            few = self._built(self.sample(rng := stream(0, Purpose.AUXILIARY, 1), PROBE_SIZES[0]))
            each = sum(variable.size for variable in few.variables()) / PROBE_SIZES[0]
            most = THRESHOLD_SAMPLE / (100 if self._structure.is_integer else 1)
            size = int(min(most, THRESHOLD_VARIABLES / each + 100))
            problem = self._scaled_problem(self.sample(rng, size))
            decisions = self._decisions_of(problem)
            later = filter(self._holds_recourse, problem.constraints)
            pinned = cp.Problem(problem.objective, [*later, decisions[~is_open] == x[~is_open]])
            solving.solve(pinned, self._solving)
            return np.where(is_open, decisions.value, x)
