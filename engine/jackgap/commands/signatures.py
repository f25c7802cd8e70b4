"""Give each public function its full signature, and the Parameters section of its docstring.

The functions take ``**options``, and so know which options were given. `help`, `inspect.signature`
and Jupyter would show just that, so `with_options` spells the options out from their declarations.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType, UnionType
from typing import Any, Literal, TypeAlias, TypeVar, Union, get_args, get_origin

from numpy import ndarray

from jackgap.commands.options import DataFrame, FilePath, Option, Series, documented_options
from jackgap.inputs.built_in import MODELS
from jackgap.models.base import Model
from jackgap.procedures.registry import every_estimator

Function = TypeVar("Function", bound=Callable[..., Any])
#: A table in memory. A mapping holds its columns.
TableSource: TypeAlias = DataFrame | Mapping[str, Any]
ModelSource: TypeAlias = (
    FilePath
    | Model
    | Callable[[], Model]
    | ModuleType
    | Sequence[FilePath]
    | TableSource
    | Series
    | ndarray
)

#: The description of the parameter ``model``.
MODEL = f"""\
The stochastic program, which is one of these:

- the name of a built-in model: {", ".join(MODELS)};
- a `Model` (such as a `CvxpyModel` or `ScenarioModel`), a function that returns one,
  or "file.py:function";
- an mpi-sppy module, or its file;
- an SMPS problem, as its folder or any of its files;
- a PyPSA network, its .nc file, or a folder with such a file for each weather year;
- for a portfolio, a table of prices or returns (a file, several files, a folder, a
  DataFrame or an array), or the returns' moments in a mapping or a JSON file."""
#: The width of a description in a docstring, without its indent.
WIDTH = 84


def with_options(command: str, argument: str = MODEL) -> Callable[[Function], Function]:
    """Return a decorator that documents a command's options as keyword-only parameters.

    ``argument`` describes the function's positional parameter, if it has one. The Parameters
    section goes before the docstring's Returns section. The function itself is not wrapped.
    """

    def decorate(function: Function) -> Function:
        signature, options = inspect.signature(function), documented_options(command)
        *positional, _ = signature.parameters.values()
        keywords = [_keyword(name, option) for name, option in options.items()]
        entries = [_entry(parameter, argument) for parameter in positional]
        entries += [_entry(each, _description(each.name, options[each.name])) for each in keywords]
        section = "\n".join(["Parameters", "----------", *entries])
        # Python's -OO leaves no docstring.
        docstring = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = docstring.replace("\nReturns\n", f"\n{section}\n\nReturns\n", 1)
        vars(function)["__signature__"] = signature.replace(parameters=[*positional, *keywords])
        return function

    return decorate


def estimator_summaries() -> dict[str, str]:
    """Return the first line of each estimator's docstring, by the estimator's name."""
    return {name: str(e.compute.__doc__).split("\n")[0] for name, e in every_estimator().items()}


def _keyword(name: str, option: Option) -> inspect.Parameter:
    hint: Any = Literal[option.choices] if option.choices else option.annotation
    hint = hint | None if option.default is None else hint
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=option.default, annotation=hint)


def _description(name: str, option: Option) -> str:
    lines = textwrap.wrap(option.description, WIDTH, break_on_hyphens=False)
    if name == "estimators":
        lines += ["", *(f'- "{key}": {text}' for key, text in estimator_summaries().items())]
    return "\n".join(lines)


def _entry(parameter: inspect.Parameter, description: str) -> str:
    """Format one parameter in the NumPy style."""
    heading = f"{parameter.name} : {_type_in_words(parameter.annotation)}"
    if parameter.default is not parameter.empty:
        heading += ", optional" if parameter.default is None else f", default {parameter.default!r}"
    return f"{heading}\n{textwrap.indent(description, '    ')}"


def _type_in_words(hint: Any) -> str:
    """Name a type as a NumPy docstring does: "int or Sequence[int]", or "{'min', 'max'}"."""
    if get_origin(hint) in (Union, UnionType):
        return " or ".join(
            _type_in_words(each) for each in get_args(hint) if each is not type(None)
        )
    if get_origin(hint) is Literal:
        return f"{{{', '.join(map(repr, get_args(hint)))}}}"
    return re.sub(r"\w+\.", "", inspect.formatannotation(hint)).replace("PathLike[str]", "PathLike")
