"""Check a user's model for the mistakes that would silently give a wrong bound.

Its sampler must give independent rows from the generator that it is handed, its objective must be a
sample mean, no constraint may couple its scenarios, and its solves must be reproducible.
"""

import copy
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jackgap.arrays import Floats, extreme_rows
from jackgap.errors import InputError, JackgapError, SolveError
from jackgap.inputs.choices import ModelChoices
from jackgap.inputs.programs import rounding_warnings, two_stage_model
from jackgap.models.base import Model, Optimum, as_sample
from jackgap.models.convex import solving
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import limited
from jackgap.models.scenarios.adapters import find_tool
from jackgap.models.scenarios.model import ScenarioModel, has_list
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.models.user_program import UserProgram, as_program
from jackgap.precision import allowance
from jackgap.replication.reproducibility import CHECK_SECONDS, DRAWN, SOLVED, ReproducibilityCheck
from jackgap.replication.serialisation import Serialised

#: The maximum number of a scenario's values that are examined.
MAX_COLUMNS = 200
#: The sample size at which even a sampler of rare events should vary.
RARE_SAMPLE_SIZE = 200_000
#: The number of random splits of a sample that are solved.
SPLITS = 8
#: The numbers of copies of a sample that are solved after those, for as long as time allows.
COPIES = (3, 15, 80)
#: The time after which no further mixture of samples is solved.
MIXTURE_SECONDS = 1.0


def wrap_and_check(source: Any, choices: ModelChoices, texts: Sequence[bytes]) -> StochasticProgram:
    """Wrap and check a user's model, or the one that a function returns.

    ``texts`` are the contents of the files that it was loaded from.
    """
    choices.refuse_trees()
    with explained(InputError, "the model"):
        model = source() if callable(source) else source
        if not isinstance(model, Model):
            raise InputError(_not_a_model(model))
        if has_list(model):
            return _list_model(copy.copy(model), choices)
        program = as_program(model, keeps_names=choices.reading.keeps_names)
    try:
        return _check(program, choices, texts)
    except InputError as error:
        # A model whose sampler returns a DataFrame may be written for the array of its values.
        if program.unpacks_frames:
            with suppress(InputError):
                return _check(as_program(model, keeps_names=False), choices, texts)
        raise error


def _not_a_model(given: Any) -> str:
    if tool := find_tool(given):
        return (
            f"the model is a {type(given).__name__} of {tool}, which does not show its scenarios. "
            "Give the function that builds it, as in jackgap.ExtensiveModel.from_scenarios("
            "scenarios, build, decisions, probabilities)."
        )
    return (
        f"the model is a {type(given).__name__}. Return a jackgap.CvxpyModel, a "
        "jackgap.ScenarioModel, a jackgap.ExtensiveModel, or an instance of a subclass of "
        "jackgap.Model."
    )


def _list_model(model: ScenarioModel, choices: ModelChoices) -> StochasticProgram:
    """Build a finite list's scenarios. What results runs none of the user's code."""
    assert model._list
    program, families = model._listed_program()
    warnings = [*program.warnings, *rounding_warnings(model._list.probabilities)]
    built = two_stage_model(replace(program, warnings=warnings), choices)
    built.decision_families = families
    return built


def _check(model: UserProgram, choices: ModelChoices, texts: Sequence[bytes]) -> UserProgram:
    """Prepare a wrapped model for solving, and run every check on it."""
    with explained(InputError, "the model"):
        _check_sampler(model)
        # What it draws betrays a change in data that it reads in ways that we cannot follow.
        draws = [f"{value:.8g}" for value in _draw(model, 4).ravel()[:MAX_COLUMNS]]
        model.user_source = [*texts, *draws]
        if not model.takes_solver_options:
            choices.refuse(["solver", "time_limit", "mip_gap"], "has no use with your own solver")
        try:
            with solving.LOCK:
                model.prepare(choices.solver_options)
            sent = _copy_as_sent(model)
            sent.check_constraints(drawn := _draw(sent, DRAWN))
            if sent.may_couple_scenarios:
                _check_objective(sent)
                _check_mixtures(sent, drawn)
            if breach := ReproducibilityCheck.of(sent).breach_by(sent):
                raise InputError(
                    f"the model does not repeat itself: the second time, {breach}. A result must "
                    "depend on the arguments alone, and lie within the model's `tolerance`."
                )
        except SolveError as error:
            raise InputError(f"the model fails on a small sample: {error}") from error
    return model


def _copy_as_sent(model: UserProgram) -> UserProgram:
    """Copy the model as a worker gets it, so that no solver's state stays in the original."""
    try:
        copied: UserProgram = Serialised(model).opened()
    except Exception:
        # It is refused if it comes to sending it.
        return copy.copy(model)
    return copied


def _draw(model: Model, n: int, run: int = 0) -> Floats:
    """Draw a sample from the random stream that is kept for checks."""
    drawn = model.sample(stream(0, Purpose.CHECK, run), n)
    sample = as_sample(drawn, n)
    if not isinstance(drawn, np.ndarray):
        raise InputError(f"`sample` returned a {type(drawn).__name__}. Return a NumPy array.")
    return sample


def _signs_of_order(sample: Floats) -> np.ndarray:
    """Test each column's ranks for a trend down the rows, and for serial correlation."""
    columns = sample.reshape(len(sample), -1)[:, :MAX_COLUMNS].T
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in columns], float)
    # A rare group of rows hardly moves the ranks as a whole, so the tails are tested separately.
    ranks = np.concatenate([ranks, ranks < 0.02 * len(sample), ranks >= 0.98 * len(sample)])
    ranks -= ranks.mean(axis=1, keepdims=True)
    ranks /= np.maximum(ranks.std(axis=1, keepdims=True), 1e-9)
    # Both are standard normal if the rows are independent.
    drift = ranks @ np.linspace(-1, 1, len(sample)) * np.sqrt(3 / len(sample))
    echo = (ranks[:, 1:] * ranks[:, :-1]).sum(axis=1) / np.sqrt(len(sample))
    return np.abs([drift, echo]) > 5


def _check_sampler(model: Model) -> None:
    """Refuse a sampler that ignores its generator, changes shape, or gives dependent rows."""
    few = _draw(model, SOLVED - 5)
    first, again, other = (_draw(model, DRAWN, run) for run in (0, 0, 1))
    if few.shape[1:] != first.shape[1:]:
        raise InputError(
            f"the sampler's scenarios change shape with n: {few.shape} and {first.shape}."
        )
    if not np.array_equal(first, again):
        raise InputError(
            "the sampler ignores the generator that it is given: the same one gave two different "
            "samples. Draw everything from `rng`, as in rng.normal(size=n), not from np.random."
        )
    # All of a thousand scenarios may be alike, where only a rare event varies.
    rare = min(RARE_SAMPLE_SIZE, model.max_sample_size)
    if np.array_equal(first, other) and (_draw(model, rare) == _draw(model, rare, 1)).all():
        raise InputError(
            "the sampler ignores the generator that it is given: two different ones gave the same "
            "sample. Draw everything from `rng`, and set no seed of your own."
        )
    # Two rare events side by side look like order, but not in each of several samples.
    if np.all([_signs_of_order(_draw(model, DRAWN, run)) for run in range(4)], axis=0).any():
        raise InputError(
            "the sampler's rows are sorted, grouped or dependent, so a half of a sample is no fair "
            "sample. Return independent rows; if only their order is at fault, return "
            "rng.permutation(rows)."
        )
    extras = {"observations": model.observations}
    if model.dimension is not None:
        uniforms = stream(0, Purpose.CHECK).random((SOLVED, model.dimension))
        extras["from_uniform"] = as_sample(model.from_uniform(uniforms), SOLVED)
    for name, rows in extras.items():
        if rows is not None and as_sample(rows, len(rows)).shape[1:] != first.shape[1:]:
            raise InputError(
                f"{name} has scenarios of shape {rows.shape[1:]}, and the sampler "
                f"{first.shape[1:]}."
            )


def _check_objective(model: Model) -> None:
    """Check at one solution that the objective over a sample is the mean over its scenarios."""
    names, sense = getattr(model, "names", ()), getattr(model, "maximise", None)
    if not (len(names) == len(set(names)) > 0 and isinstance(sense, bool)):
        raise InputError(
            "a model needs `names`, one for each decision, and `maximise`, True or False."
        )
    sample = _draw(model, SOLVED)
    with limited(soft=CHECK_SECONDS):
        optimum = model.solve(sample)
    if not isinstance(optimum, Optimum) or np.shape(optimum.x) != (len(names),):
        raise InputError(
            f"solve must return jackgap.Optimum(value, x), with x an array of {len(names)} numbers."
        )
    try:
        with explained(JackgapError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            each = np.asarray(model.evaluate(optimum.x, sample))
        part = model.mean_value(optimum.x, sample[:5])
    except InputError as error:
        raise InputError(
            "a sample's solution is not feasible in each of its scenarios alone, so the problem "
            f"ties them together and is not an expectation: {error}"
        ) from error
    except JackgapError as error:
        failure = InputError(f"a mean is defined on a single scenario too, but there: {error}")
        raise failure from error
    if each.shape != (SOLVED,):
        raise InputError(
            f"evaluate must return one value for each scenario, not shape {each.shape}."
        )
    allowed = allowance(2 * model.tolerance, np.abs(each).max(), slack=optimum.slack)
    for whole, mean in ((optimum.value, each.mean()), (part, each[:5].mean())):
        if not abs(whole - mean) <= allowed:
            fix = "Divide sums by n; a variance or a worst case is no mean."
            if abs(whole - SOLVED * mean) < 0.05 * abs(whole):
                fix = "Divide the sum by the number of scenarios."
            raise InputError(
                f"the objective is not a sample mean: over a sample it is {whole:.8g}, but the "
                f"mean over its scenarios, one at a time, is {mean:.8g}. {fix}"
            )


def _mixtures(drawn: Floats, most_copies: int) -> Iterator[list[tuple[Floats, int]]]:
    """Yield ever larger samples, each as a list of parts with their numbers of copies."""
    for k, rows in enumerate(np.split(drawn[: 3 * SOLVED * SPLITS], SPLITS)):
        yield [(part, 1) for part in np.split(rows, [SOLVED + k])]
    usual = drawn[:SOLVED]
    for copies in (copies for copies in COPIES if copies <= most_copies):
        yield [(usual, copies)]
        yield [(usual, copies), (np.concatenate([usual, drawn[extreme_rows(drawn, SOLVED)]]), 1)]


def _check_mixtures(model: UserProgram, drawn: Floats) -> None:
    """Detect a constraint that couples scenarios, by two laws that every expectation obeys.

    Copies of a sample have its optimal value. And a mixture of samples does no better than they do
    each with a solution of its own, however small a share one has.
    """
    deadline = time.perf_counter() + MIXTURE_SECONDS
    for parts in _mixtures(drawn, model.most_copies):
        try:
            with limited(soft=CHECK_SECONDS):
                whole = model.solve(np.concatenate([rows for rows, k in parts for _ in range(k)]))
                optima = [model.solve(rows) for rows, _ in parts]
        except Exception:
            # A sound solver may balk at such a sample, which no job will give it.
            continue
        mean = np.average([o.value for o in optima], weights=[len(r) * k for r, k in parts])
        gain = whole.value - mean if model.maximise else mean - whole.value
        slack = sum(optimum.slack for optimum in [whole, *optima])
        allowed = allowance(2 * model.tolerance, *(o.value for o in optima), slack=slack)
        if (gain if len(parts) > 1 else abs(gain)) > allowed:
            raise InputError(
                "the scenarios are coupled, and the problem is not an expectation: a sample has "
                f"the optimal value {whole.value:.8g}, and its parts have {mean:.8g} on average. A "
                "chance constraint, a constraint on a mean or a CVaR, or a shared budget does "
                "that, and no bound holds then. If there is none, check `maximise` and `tolerance`."
            )
        if time.perf_counter() > deadline:
            return
