"""Options from a TOML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from jackgap.commands.options import ALL_OPTIONS, COMMANDS, WORKER_OPTIONS, options_of
from jackgap.commands.settings import Settings
from jackgap.errors import InputError, suggestion
from jackgap.inputs.built_in import MODELS
from jackgap.inputs.catalog import names_a_file
from jackgap.inputs.text import read_text

KEYS = {"model", *ALL_OPTIONS} - {"client"}
#: Written by the job, so they are the file's neighbours whether or not they exist yet.
OUTPUTS = ("out", "save", "csv", "scheduler_file")


def with_config(path: Path, command: str, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags on top of the file's options. One file can serve several commands."""
    try:
        table = tomllib.loads(read_text(path).text.replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    found: dict[str, Any] = {}
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in KEYS:
            raise InputError(f"{path}: unknown key {written!r}. {suggestion(key, sorted(KEYS))}")
        if key in found:
            raise InputError(f"{path}: {key} is given twice. Keep one of them.")
        found[key] = _beside(path, key, value)

    unwanted = set(WORKER_OPTIONS) if flags.keys() & set(WORKER_OPTIONS) else set()
    if flags.get("exact"):
        unwanted.add("n")
    if command == "report":
        found["model"] = found.pop("out", None)
    own = options_of(COMMANDS[command]).keys() - unwanted - flags.keys()
    options = {key: value for key, value in found.items() if key in own}
    try:
        Settings(COMMANDS[command], options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if found.get("model") and command != "reproduce":
        model = found["model"]
        options["source"] = list(map(str, model)) if isinstance(model, list) else str(model)
    return options | flags


def _beside(config: Path, key: str, value: Any) -> Any:
    """A path is relative to the config file."""
    if key == "model" and isinstance(value, list):
        return [_beside(config, key, own) for own in value]
    if not isinstance(value, str) or not (key == "model" or ALL_OPTIONS[key].may_be_path):
        return value
    beside = os.path.join(config.parent, os.path.expanduser(value))
    exists = value not in MODELS and names_a_file(beside)
    return os.path.normpath(beside) if value and (exists or key in OUTPUTS) else value
