"""Work out which kind of input a MODEL argument is, and build its model."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, listed, suggestion
from jackgap.inputs import built_in, other_formats
from jackgap.inputs.choices import ModelChoices
from jackgap.inputs.markets import source as markets
from jackgap.inputs.markets.files import is_list_of_paths
from jackgap.inputs.networks import source as networks
from jackgap.inputs.programs import with_risk_measure
from jackgap.inputs.smps import source as smps
from jackgap.inputs.user_models import pysp
from jackgap.inputs.user_models import source as user_models
from jackgap.models.interface import StochasticProgram

#: The first that accepts an argument reads it. A table can have any name, so it comes last.
KINDS = [
    built_in.KIND,
    networks.KIND,
    user_models.KIND,
    pysp.KIND,
    smps.KIND,
    other_formats.KIND,
    markets.KIND,
]


def label_of(source: Any) -> str:
    """Return a short name for a MODEL argument, for reports."""
    if is_list_of_paths(source):
        return listed(list(map(os.fspath, source)), 3)
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "__name__", type(source).__name__))


def names_a_file(text: str) -> bool:
    """Whether a MODEL argument is an existing path, and not a built-in model's name."""
    user_file = user_models.USER_FILE.fullmatch(text)
    return text not in built_in.MODELS and os.path.exists(user_file["path"] if user_file else text)


def absolute_source(source: Any) -> str | list[str] | None:
    """Return a MODEL argument with its paths made absolute, or None for a Python object."""
    if is_list_of_paths(source):
        return [os.path.abspath(os.path.expanduser(path)) for path in source]
    if not isinstance(source, str | os.PathLike):
        return None
    return os.path.abspath(source) if names_a_file(text := os.fspath(source)) else text


def source_arguments(source: str | list[str]) -> list[str]:
    """Turn what `absolute_source` returned into a list of command-line arguments."""
    return [source] if isinstance(source, str) else source


def build_model(source: Any, choices: ModelChoices) -> StochasticProgram:
    """Build the model with the first of `KINDS` that accepts the argument.

    A kind gets a built-in name as text, any other path as a `Path`, and an object as it is.
    """
    if isinstance(source, str | os.PathLike) and source not in (*built_in.MODELS, ""):
        source = Path(os.path.expanduser(source))
    for kind in (kind for kind in KINDS if kind.accepts(source)):
        return with_risk_measure(partial(kind.build, source), choices)
    path = Path(source)
    nearby = [entry.name for entry in path.parent.glob("*")] if path.suffix else []
    raise InputError(
        f"there is no file or built-in model {str(source)!r}. "
        f"{suggestion(path.name, [*built_in.MODELS, *nearby])}"
    )
