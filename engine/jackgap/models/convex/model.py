"""A user's model from a sampler and a cvxpy problem."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, NoRecourseError, TruthUnknownError
from jackgap.models.base import Model, Optimum, Solving, as_sample
from jackgap.models.convex import solving
from jackgap.models.convex.stack import HEIGHT, Stack
from jackgap.models.convex.structure import PROBE_SIZES, brief, scaled, structure_of
from jackgap.models.convex.ties import tying_constraint
from jackgap.models.identity import labelled
from jackgap.models.streams import Purpose, stream
from jackgap.precision import allowance

#: How far a candidate may break a constraint, relative to the size of its terms.
FEASIBILITY = 1e-7
#: From this many scenarios on, a stack repays its building.
STACKED_FROM = 200


class CvxpyModel(Model):
    """A stochastic program that cvxpy can solve over a sample.

    ``sample(rng, n)`` returns n scenarios, one a row. ``problem(scenarios)`` returns a
    `cvxpy.Problem` whose objective is the *mean* over those rows. It is given a `cvxpy.Parameter`
    if it can take one, which is faster, and otherwise an array.

    The first-stage variables need names. They are those whose shape does not grow with the
    sample, or those in ``decisions``; all others are recourse.

    For a study's true gap, give the ``optimal_value`` and ``expected_value(x)``, where x maps each
    variable's name to its value. For antithetic, Latin hypercube and Sobol sampling, give
    ``from_uniform(u)``, which maps rows of ``dimension`` uniform numbers to scenarios. For bagging
    and the bootstrap on a fixed data set, give its rows as ``observations``.

    >>> import cvxpy as cp
    >>> def problem(demand):
    ...     order = cp.Variable(nonneg=True, name="order")
    ...     return cp.Problem(cp.Maximize(cp.mean(15 * cp.minimum(order, demand)) - 5 * order))
    >>> model = CvxpyModel(lambda rng, n: rng.uniform(0, 10, n), problem)
    """

    packages = ("cvxpy", "clarabel", "highspy")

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
        if (from_uniform is None) != (dimension is None):
            raise InputError("from_uniform and dimension go together. Give both, or neither.")
        self._sample, self._problem, self._from_uniform = sample, problem, from_uniform
        self._decisions = [decisions] if isinstance(decisions, str) else decisions
        self._optimal_value, self._expected_value = optimal_value, expected_value
        self.dimension = dimension
        self.observations = None if observations is None else np.asarray(observations, dtype=float)

    def prepare(self, rng: np.random.Generator, choice: Solving) -> None:
        """Learn the decisions and the sense from small problems, and refuse what is unsound."""
        self._solving = choice
        samples = [self.sample(rng, size) for size in PROBE_SIZES]
        found = structure_of(self._problem, samples, self._decisions, choice)
        self._structure, self._shapes, self.maximise = found, found.shapes, found.maximise
        self.names = [
            f"{name}[{','.join(map(str, index))}]" if index else name
            for name, shape in found.shapes.items()
            for index in np.ndindex(shape)
        ]
        self.tolerance = (1e-6 if found.is_integer else 1e-7) / found.scale
        self.description = [
            f"Your cvxpy model is {'maximised' if self.maximise else 'minimised'} over "
            f"{', '.join(found.shapes)}, {'with' if found.has_recourse else 'without'} recourse."
        ]

    # As plain attributes, these two would count in the identity.
    @cached_property
    def mixes_solutions(self) -> bool:  # type: ignore[override]
        return not self._structure.is_integer

    @cached_property
    def evaluates_exactly(self) -> bool:  # type: ignore[override]
        own, may_stop = self._structure, self._solving.time_limit or self._solving.mip_gap
        return not (own.is_integer and own.has_recourse and may_stop)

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
        state = {name: value for name, value in self.__getstate__().items() if name != "_solving"}
        return [type(self), dict(sorted((state | stated).items()))]

    def check_constraints(self, drawn: Floats) -> None:
        """Refuse a constraint that ties scenarios together. ``drawn`` is a large sample."""
        with solving.LOCK:
            if found := tying_constraint(self._problem, drawn, self._shapes):
                raise InputError(
                    f"the scenarios are coupled: constraint {found[0]}, {brief(found[1])}, ties "
                    "them together, as a chance constraint, a limit on a mean or a CVaR, or a "
                    "shared budget does. No bound holds then. Let each constraint hold in every "
                    "scenario on its own, or move this one into the objective as a penalty."
                )

    def _scaled_problem(self, sample: Any) -> Any:
        return scaled(self._problem(sample), self._structure.scale)

    @cached_property
    def _free(self) -> solving.Problems:
        return solving.Problems(self._scaled_problem, parameterised=self._structure.takes_parameter)

    @cached_property
    def _pinned(self) -> solving.Problems:
        return solving.Problems(self._pinned_problem, parameterised=self._structure.takes_parameter)

    def _pinned_problem(self, sample: Any) -> Any:
        """The problem with each first-stage variable held at a parameter."""
        import cvxpy as cp

        problem = self._scaled_problem(sample)
        later = [c for c in problem.constraints if not self._is_first_stage(c, sample)]
        variables = {variable.name(): variable for variable in problem.variables()}
        pins = [
            variables[name] == cp.Parameter(shape, name=f"pinned {name}")
            for name, shape in self._shapes.items()
        ]
        return cp.Problem(problem.objective, [*later, *pins])

    def _is_first_stage(self, constraint: Any, sample: Any) -> bool:
        """Such a constraint was checked once, with an allowance for rounding that solvers lack."""
        is_own = all(variable.name() in self._shapes for variable in constraint.variables())
        return is_own and not isinstance(sample, np.ndarray) and not constraint.parameters()

    def _by_name(self, x: Floats) -> dict[str, Floats]:
        ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])
        parts = np.split(x, ends[:-1])
        return {
            name: part.reshape(shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return as_sample(self._sample(rng, n), n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        assert self._from_uniform is not None
        return as_sample(self._from_uniform(uniforms), len(uniforms))

    def solve(self, sample: Floats) -> Optimum:
        with solving.LOCK:
            problem = self._free.on(sample)
            solved = solving.solve(problem, self._solving)
            variables = [problem.var_dict[name] for name in self._shapes]
            x = np.concatenate(
                [np.ravel(variable.project(variable.value)) for variable in variables]
            )
        bound = solved.value + (solved.slack if self.maximise else -solved.slack)
        scale = self._structure.scale
        return Optimum(bound / scale, x, solved.slack / scale, solved.retries)

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        values, own = np.full(len(sample), np.nan), self._structure
        can_stack = own.has_recourse and own.takes_parameter and not own.is_integer
        if can_stack and len(sample) >= STACKED_FROM:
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
                found = stack.values(pins, sample[k : k + HEIGHT], self._solving)
                values[k : k + HEIGHT] = found / self._structure.scale

    def mean_value(self, x: Floats, sample: Floats) -> float:
        with solving.LOCK:
            if not self._structure.has_recourse:
                problem = self._free.on(sample)
                value = np.nan if self._broken_constraint(problem, x) else problem.objective.value
            else:
                problem = self._pinned.on(sample)
                for name, part in self._by_name(x).items():
                    problem.param_dict[f"pinned {name}"].value = part
                try:
                    value = solving.solve(problem, self._solving).value
                except solving.NoOptimumError:
                    value = np.nan
            if not np.isfinite(value):
                raise self._infeasible(x, sample)
        return float(value) / self._structure.scale

    def _broken_constraint(self, problem: Any, x: Floats) -> str | None:
        """Give the variables the values ``x``, and check what involves no recourse."""
        for name, part in self._by_name(x).items():
            problem.var_dict[name].save_value(part)
        for index, constraint in enumerate(problem.constraints):
            is_own = all(variable.name() in self._shapes for variable in constraint.variables())
            if is_own or not self._structure.has_recourse:
                excess = float(np.max(constraint.violation()))
                if not excess <= FEASIBILITY and not excess <= FEASIBILITY * solving.size_of(
                    constraint
                ):
                    return f"constraint {index + 1}, {brief(constraint)}, by {excess:.3g}"
        return None

    def _infeasible(self, x: Floats, sample: Floats) -> InputError:
        if len(sample) > 1:
            # One of these raises, with its scenario.
            self.evaluate(x, sample)
        broken = self._broken_constraint(self._problem(sample), x)
        cause = (
            f"breaks {broken}" if broken else "has no feasible recourse, or no finite objective,"
        )
        scenario = np.array2string(sample[0], precision=6, threshold=12)
        return NoRecourseError(
            f"the candidate {cause} in the scenario {scenario}. Give a feasible one, with all its "
            "digits."
        )

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        with solving.LOCK:
            problem = self._problem(self.sample(stream(0, Purpose.CHECK), PROBE_SIZES[0]))
            projected = []
            for name, part in self._by_name(x).items():
                projected.append(np.ravel(problem.var_dict[name].project(part)))
                moved = np.abs(projected[-1] - part.ravel()).max()
                if moved > allowance(FEASIBILITY, np.abs(part).max()):
                    raise InputError(
                        "the candidate breaks the sign, bounds or integrality of the variable "
                        f"{name!r}."
                    )
            x = np.concatenate(projected).astype(float)
            if broken := self._broken_constraint(problem, x):
                raise InputError(
                    f"the candidate breaks {broken}. Give a feasible one, with all its digits."
                )
        return x, []

    def exact_optimum(self) -> Optimum:
        if self._optimal_value is None:
            raise TruthUnknownError("the model has no `optimal_value`")
        return Optimum(float(self._optimal_value), np.full(len(self.names), np.nan))

    def exact_value(self, x: Floats) -> float:
        if self._expected_value is None:
            raise TruthUnknownError("the model has no `expected_value`")
        return float(self._expected_value(self._by_name(x)))
