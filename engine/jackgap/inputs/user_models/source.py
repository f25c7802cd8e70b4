"""The kind of input for a user's own model: an object, a Python file or an mpi-sppy module."""

import re
from pathlib import Path
from types import ModuleType
from typing import Any

from jackgap.errors import InputError
from jackgap.inputs.choices import MODULE_OPTIONS, InputKind, ModelChoices
from jackgap.inputs.user_models.file import load_user_file, model_named
from jackgap.models.base import Model
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_errors import TOOLS, explained

USER_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>\w+))?")


def _user_file(source: Any) -> re.Match[str] | None:
    return USER_FILE.fullmatch(str(source)) if isinstance(source, Path) else None


def _build(source: Any, choices: ModelChoices) -> StochasticProgram:
    """Load the model from its file or module if it has one, and check it."""
    from jackgap.inputs.user_models import sppy, sppy_options
    from jackgap.inputs.user_models.checks import wrap_and_check

    choices.refuse_portfolio(reason := "has no use with a model of your own")
    choices.refuse(["stoch", "sense"], reason)
    texts: list[bytes] = []
    named, label = _user_file(source), getattr(source, "name", "")

    def extract(namespace: dict[str, Any]) -> Any:
        name = named and named["name"]
        if sppy_options.is_module(namespace) and name in (None, "scenario_creator"):
            return sppy_options.configure_module(namespace, choices)
        return model_named(name, Path(label.partition(":")[0]), namespace)

    if named:
        source, texts = load_user_file(Path(named["path"]), extract)
    elif isinstance(source, ModuleType):
        label, file = source.__name__, Path(getattr(source, "__file__", None) or "")
        with explained(InputError, label):
            source, texts = extract(vars(source)), [file.read_bytes()] if file.is_file() else []
    if isinstance(source, sppy_options.SppyModule):
        return sppy.module_model(*source, choices, label, texts)
    choices.refuse(MODULE_OPTIONS, "is for an mpi-sppy module")
    return wrap_and_check(source, choices, texts)


KIND = InputKind(
    "file.py:function; an mpi-sppy module.py",
    accepts=lambda source: (
        isinstance(source, Model | ModuleType)
        or callable(source)
        or type(source).__module__.partition(".")[0] in (*TOOLS, "highspy")
        or bool(_user_file(source))
    ),
    build=_build,
)
