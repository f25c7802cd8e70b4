"""An mpi-sppy module as a model: its own options, and whether it is a generator or a list."""

import argparse
import ast
import inspect
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, JackgapError, counted
from jackgap.inputs.choices import ModelChoices
from jackgap.inputs.own.checks import checked_model
from jackgap.inputs.smps.source import two_stage_model
from jackgap.models.base import Model
from jackgap.models.scenarios.adapters import matrices_of
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.model import LOCK
from jackgap.models.scenarios.module import (
    NEAREST,
    Creator,
    GeneratorModule,
    far_numbers,
    shared_variables,
)
from jackgap.models.scenarios.program import stacked
from jackgap.models.scenarios.table import Table
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained

#: So many near and far numbers are tried, or for scenarios that all look alike, the second.
TRIED, MOST_TRIED = 12, 500
#: Far numbers whose data are this many times as large run off the end of a formula.
RUNAWAY = 1000
#: Probabilities may miss 1 by this much, from rounding.
MOST_ROUNDING = 1e-3


class Module(NamedTuple):
    creator: Creator
    #: The number of scenarios that its own options give.
    length: int | None


def is_module(namespace: Mapping[str, Any]) -> bool:
    return callable(namespace.get("scenario_creator"))


def module_of(namespace: Mapping[str, Any], choices: ModelChoices) -> Module:
    words, keywords, count = shlex.split(choices.program.model_args or ""), {}, None
    if "kw_creator" in namespace:
        config, count = _configured(namespace, words, choices.program.scenarios)
        keywords = namespace["kw_creator"](config)
    else:
        keywords = _keywords(namespace["scenario_creator"], words)
    return Module(
        Creator(namespace["scenario_creator"], namespace.get("scenario_names_creator"), keywords),
        count,
    )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        flags = ", ".join(own for action in self._actions for own in action.option_strings)
        raise InputError(f"--model-args: {message}. The module's options are {flags or 'none'}.")


def _keywords(create: Any, words: list[str]) -> dict[str, Any]:
    """A module that declares no options takes the keywords of its `scenario_creator`."""

    def literal(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return text

    parser = _Parser(add_help=False, argument_default=argparse.SUPPRESS)
    for own in list(inspect.signature(create).parameters.values())[1:]:
        if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY):
            flags = dict.fromkeys([f"--{own.name.replace('_', '-')}", f"--{own.name}"])
            parser.add_argument(
                *flags, dest=own.name, type=literal, required=own.default is own.empty
            )
    return vars(parser.parse_args(words))


def _configured(
    namespace: Mapping[str, Any], words: list[str], scenarios: int | None
) -> tuple[Any, int | None]:
    from mpisppy.utils.config import Config

    config, parser = Config(), _Parser(add_help=False, conflict_handler="resolve")
    if "inparser_adder" in namespace:
        namespace["inparser_adder"](config)
    if "num_scens" not in config:
        config.num_scens_optional()
    config.initialize_argparse(parser)
    # Most modules demand that number, which only a list has.
    for action in (own for own in parser._actions if "--num-scens" in own.option_strings):
        action.required = False
    config.import_argparse(parser.parse_args(words))
    if "branching_factors" in config and len(config.branching_factors or ()) != 1:
        raise InputError(
            "the module has branching factors, and more than two stages are not supported."
        )
    if scenarios and config.num_scens not in (None, scenarios) and "--num-scens" in str(words):
        raise InputError(
            f"--scenarios is {scenarios}, and --num-scens {config.num_scens}. Give one."
        )
    count = config.num_scens if "--num-s" in str(words) else None
    config.num_scens = scenarios or config.num_scens or TRIED
    return config, count


def module_model(
    creator: Creator, count: int | None, choices: ModelChoices, label: str, texts: Sequence[bytes]
) -> Model:
    with explained(InputError, label), LOCK:
        decisions, others = shared_variables(creator.named(creator.names(1)[0]))
        scenarios = choices.program.scenarios
        sign = None if scenarios else _sign_of_a_list(creator, [*decisions, *others])
        if sign and not count:
            raise InputError(
                f"{label} is a finite list of scenarios, and no generator: {sign}. Give their "
                "number with --scenarios N."
            )
        if size := scenarios or (sign and count):
            return _listed(creator, int(size), decisions, others, choices, label)
    model = checked_model(
        GeneratorModule(creator, decisions, others, choices.program.model_args or ""),
        choices,
        texts,
    )
    instead = (
        f"For its first {count} alone, give --scenarios {count}."
        if count
        else "--scenarios N takes only its first N."
    )
    model.description = [
        f"{label} is an mpi-sppy generator, {'maximised' if model.maximise else 'minimised'}. The "
        f"population is all that it makes from the numbers {NEAREST:,} to 2^31. {instead}",
        *model.description[1:],
    ]
    return model


def _probability(model: Any) -> float | None:
    given = getattr(model, "_mpisppy_probability", None)
    return None if given is None or isinstance(given, str) else float(given)


def _built(
    creator: Creator, names: Sequence[str], probabilities: list[float | None]
) -> Iterator[Matrices]:
    for name in names:
        probabilities.append(_probability(model := creator.named(name)))
        yield matrices_of(model)


def _sign_of_a_list(creator: Creator, decisions: list[str]) -> str | None:
    """The protocol does not say which of the two a module is, so far numbers are tried."""
    far = far_numbers(stream(0, Purpose.CHECK), MOST_TRIED).astype(int).tolist()
    for count in (TRIED, MOST_TRIED):
        probabilities: list[float | None] = []
        numbers = [*range(1, TRIED + 1), *far[:count], 1]
        try:
            names = list(map(creator.name_of, numbers))
            values = Table(_built(creator, names, probabilities), decisions).values
        except JackgapError:
            raise
        except Exception as error:
            number = numbers[len(probabilities)]
            return f"scenario number {number} fails with {type(error).__name__}: {error}"
        if (values[0] != values[-1]).any():
            raise InputError(
                "one name gives two different scenarios, so no replication could be repeated. Seed "
                "the module's generator from the number in the name."
            )
        if len(set(probabilities)) > 1:
            return "their probabilities differ"
        if (values[TRIED:-1] != values[TRIED]).any():
            return _sign_in_the_numbers(values[:TRIED], values[TRIED:-1], np.array(far[:count]))
    return f"{MOST_TRIED} far numbers all give the same scenario"


def _sign_in_the_numbers(near: Floats, far: Floats, numbers: np.ndarray) -> str | None:
    """A generator with few outcomes repeats itself too, but by no rule."""
    for period in range(2, TRIED + 1):
        is_cyclic = (near[period:] == near[:-period]).all() and (near != near[0]).any()
        if is_cyclic and (far == near[(numbers - 1) % period]).all():
            return f"they repeat after {period}"
    sizes = [np.where(np.isfinite(own), np.abs(own), 0) for own in (near, far)]
    if (sizes[1].min(axis=0) > RUNAWAY * sizes[0].max(axis=0)).any(where=sizes[0].max(axis=0) > 0):
        return "their data grow with their numbers"
    return None


def _listed(
    creator: Creator,
    count: int,
    decisions: list[str],
    others: list[str],
    choices: ModelChoices,
    label: str,
) -> Model:
    """Each scenario is built once, here. Workers need neither the module nor Pyomo."""
    given: list[float | None] = []
    table = Table(_built(creator, names := creator.names(count), given), [*decisions, *others])
    probabilities, warnings = np.array(given, dtype=float), []
    if np.isnan(probabilities).all():
        probabilities[:] = 1 / count
    if not (abs((total := probabilities.sum()) - 1) <= MOST_ROUNDING and probabilities.min() >= 0):
        raise InputError(
            f"the probabilities of the first {counted(count, 'scenario')} of {label} sum to "
            f"{total:.6g}, not to 1. Give --scenarios the length of the whole list."
        )
    if abs(total - 1) > 1e-9:
        warnings.append(f"The probabilities sum to {total:.10g}, and were normalised.")
    weighed = "equally likely" if np.ptp(probabilities) == 0 else "with their own probabilities"
    origin = (
        f"{label} is read as a finite list, {'maximised' if table.maximise else 'minimised'}. The "
        f"population is its first {counted(count, 'scenario')}, {names[0]} to {names[-1]}, "
        f"{weighed}."
    )
    program = stacked(table, len(decisions + others), probabilities / total, origin).program
    model = two_stage_model(replace(program, warnings=warnings), choices)
    model.optional_names = others
    return model
