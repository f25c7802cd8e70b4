"""A model of the user's own as MODEL."""

import re
from pathlib import Path
from typing import Any

from jackgap.inputs.choices import Kind, ModelChoices
from jackgap.inputs.own.file import load_user_file
from jackgap.models.base import Model

USER_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>\w+))?")


def _user_file(source: Any) -> re.Match[str] | None:
    return USER_FILE.fullmatch(str(source)) if isinstance(source, Path) else None


def _build(source: Any, choices: ModelChoices) -> Model:
    from jackgap.inputs.own.checks import checked_model

    texts: list[bytes] = []
    if named := _user_file(source):
        source, texts = load_user_file(Path(named["path"]), named["name"])
    choices.refuse_portfolio(reason := "has no use with a model of your own")
    choices.refuse(["stoch", "sense"], reason)
    return checked_model(source, choices, texts)


KIND = Kind(
    "file.py:function",
    accepts=lambda source: (
        isinstance(source, Model) or callable(source) or bool(_user_file(source))
    ),
    build=_build,
)
