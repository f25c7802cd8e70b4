"""Configure an mpi-sppy module: parse --model-args into its scenario creator's keywords."""

import argparse
import ast
import inspect
import math
import shlex
from collections.abc import Mapping
from itertools import takewhile
from typing import Any, NamedTuple, NoReturn

from jackgap.errors import InputError
from jackgap.inputs.choices import ModelChoices
from jackgap.models.scenarios.sppy_module import ScenarioCreator
from jackgap.models.user_errors import explained

#: The number of scenarios that a generator is told of, if its user gives none.
NOMINAL_COUNT = 12
FACTORS = "branching_factors"


class SppyModule(NamedTuple):
    """An mpi-sppy module's scenario creator, with its keywords bound."""

    creator: ScenarioCreator
    #: The number of scenarios that its own options give.
    length: int | None


def is_module(namespace: Mapping[str, Any]) -> bool:
    return callable(namespace.get("scenario_creator"))


def configure_module(namespace: Mapping[str, Any], choices: ModelChoices) -> SppyModule:
    """Bind --model-args to a module's scenario creator, and find its number of scenarios."""
    words, count = _join_factors(shlex.split(choices.program.model_args or "")), None
    config = None
    if "kw_creator" in namespace:
        config, count = _parse_config(namespace, words, choices)
        keywords = _keywords_for(namespace, config, is_counted=count or choices.program.scenarios)
    else:
        keywords = _parse_keywords(namespace["scenario_creator"], words)
    if callable(namespace.get("ef_dict_callback")):
        _check_callback(namespace, keywords, config)
    factors = keywords.get(FACTORS) if any(map(_is_factors, words)) else None
    if isinstance(factors, list | tuple) and len(factors) > 1:
        count = math.prod(factors)
        if (scenarios := choices.program.scenarios) not in (None, count):
            raise InputError(
                f"--scenarios is {scenarios}, and the module's branching factors make {count}."
            )
    names, trees = map(namespace.get, ("scenario_names_creator", "sample_tree_scen_creator"))
    return SppyModule(ScenarioCreator(namespace["scenario_creator"], names, keywords, trees), count)


def _keywords_for(namespace: Mapping[str, Any], config: Any, *, is_counted: Any) -> Any:
    """Call the module's `kw_creator`, and say so if it may have failed on a count of our own."""
    try:
        with explained(InputError):
            return namespace["kw_creator"](config)
    except InputError as error:
        if is_counted:
            raise
        explanation = InputError(
            f"{error.args[0]}. No number of scenarios was given, so the module was told of "
            f"{config.num_scens}. If it is a finite list, give its length with --scenarios N."
        )
        explanation.location = error.location
        raise explanation from error


def _check_callback(namespace: Mapping[str, Any], keywords: Mapping[str, Any], config: Any) -> None:
    """Refuse an `ef_dict_callback` that changes more of the extensive form than its solver."""
    from mpisppy.utils.config import Config

    def arguments() -> dict[str, Any]:
        base = {name: namespace.get(name) for name in ("scenario_creator", "scenario_denouement")}
        base |= dict.fromkeys(("all_nodenames", "extensions", "extension_kwargs"))
        names = [f"scen{k}" for k in range(NOMINAL_COUNT)]
        return base | {"scenario_creator_kwargs": dict(keywords), "all_scenario_names": names}

    before, after = arguments(), arguments() | {"options": {"solver": None}, "solver_options": {}}
    namespace["ef_dict_callback"](after, Config() if config is None else config)
    for key in sorted((before.keys() | after.keys()) - {"options", "solver_options"}):
        if before.get(key) != after.get(key):
            raise InputError(
                f"the module's `ef_dict_callback` changes the extensive form's {key!r}, which is "
                "not supported. Let `scenario_creator` build the whole of each scenario."
            )


def _is_factors(word: str) -> bool:
    return word.replace("_", "-").startswith("--branching-f")


def _join_factors(words: list[str]) -> list[str]:
    """Join the branching factors: mpi-sppy takes one word, and its examples' scripts several."""
    for k in (k + 1 for k, word in enumerate(words) if _is_factors(word)):
        if factors := list(takewhile(lambda word: word.replace(" ", "").isdecimal(), words[k:])):
            return [*words[:k], ",".join(" ".join(factors).split()), *words[k + len(factors) :]]
    return words


class _ModelArgsParser(argparse.ArgumentParser):
    """An argument parser whose errors are `InputError`s that list the module's options."""

    def error(self, message: str) -> NoReturn:
        flags = ", ".join(flag for action in self._actions for flag in action.option_strings)
        raise InputError(f"--model-args: {message}. The module's options are {flags or 'none'}.")


def _parse_keywords(create: Any, words: list[str]) -> dict[str, Any]:
    """Parse --model-args as `scenario_creator`'s keywords, if the module declares no options."""

    def literal(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return text

    parser = _ModelArgsParser(add_help=False, argument_default=argparse.SUPPRESS)
    for parameter in list(inspect.signature(create).parameters.values())[1:]:
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            flags = dict.fromkeys([f"--{parameter.name.replace('_', '-')}", f"--{parameter.name}"])
            parser.add_argument(
                *flags,
                dest=parameter.name,
                type=literal,
                required=parameter.default is parameter.empty,
            )
    return vars(parser.parse_args(words))


def _parse_config(
    namespace: Mapping[str, Any], words: list[str], choices: ModelChoices
) -> tuple[Any, int | None]:
    """Parse --model-args into an mpi-sppy `Config`. Also return --num-scens, if it was given."""
    from mpisppy.utils.config import Config

    config, parser = Config(), _ModelArgsParser(add_help=False, conflict_handler="resolve")
    if "inparser_adder" in namespace:
        namespace["inparser_adder"](config)
    if "num_scens" not in config:
        config.num_scens_optional()
    config.initialize_argparse(parser)
    # Most modules demand that number, which only a list has.
    counts = [action for action in parser._actions if "--num-scens" in action.option_strings]
    for action in counts:
        action.required = False
    given = parser.parse_args(words)
    has_count = any(getattr(given, action.dest, None) for action in counts)
    config.import_argparse(given)
    count = config.num_scens if has_count else None
    if (scenarios := choices.program.scenarios) and count not in (None, scenarios):
        raise InputError(f"--scenarios is {scenarios}, and --num-scens {count}. Give one.")
    if FACTORS in config and not config.branching_factors:
        if scenarios or not (branching := choices.program.branching):
            raise InputError(
                "the module needs its branching factors, which tell how many stages it has. For "
                'three, give --model-args "--branching-factors 3 3".'
            )
        config.branching_factors = [2] * (len(branching) + 1)
    factors = config.get(FACTORS) or ()
    usual = math.prod(factors) if len(factors) > 1 else NOMINAL_COUNT
    config.num_scens = scenarios or config.num_scens or usual
    return config, count
