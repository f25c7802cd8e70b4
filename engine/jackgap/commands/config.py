"""Read a command's options from the TOML file that --config names."""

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

#: The keys that a config file may have.
KEYS = {"model", *ALL_OPTIONS} - {"client"}
#: The options whose files may not exist yet. They are relative to the config file all the same.
OUTPUTS = ("out", "save", "csv", "scheduler_file")


def with_config(path: Path, command: str, flags: dict[str, Any]) -> dict[str, Any]:
    """Return the file's options, overridden by the flags.

    Keys that belong to other commands are left out, so that one file can serve several.
    """
    try:
        table = tomllib.loads(read_text(path).replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    in_file: dict[str, Any] = {}
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in KEYS:
            raise InputError(f"{path}: unknown key {written!r}. {suggestion(key, sorted(KEYS))}")
        if key in in_file:
            raise InputError(f"{path}: {key} is given twice. Keep one of them.")
        in_file[key] = _resolve_path(path, key, value)

    overridden = set(WORKER_OPTIONS) if flags.keys() & set(WORKER_OPTIONS) else set()
    if flags.get("exact"):
        overridden.add("n")
    if command == "report":
        in_file["model"] = in_file.pop("out", None)
    wanted = options_of(COMMANDS[command]).keys() - overridden - flags.keys()
    options = {key: value for key, value in in_file.items() if key in wanted}
    try:
        Settings(COMMANDS[command], options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if in_file.get("model") and command != "reproduce":
        model = in_file["model"]
        options["source"] = list(map(str, model)) if isinstance(model, list) else str(model)
    return options | flags


def _resolve_path(config: Path, key: str, value: Any) -> Any:
    """If a value is a path, make it relative to the config file's folder."""
    if key == "model" and isinstance(value, list):
        return [_resolve_path(config, key, each) for each in value]
    if not isinstance(value, str) or not (key == "model" or ALL_OPTIONS[key].may_be_path):
        return value
    beside = os.path.join(config.parent, os.path.expanduser(value))
    exists = value not in MODELS and names_a_file(beside)
    return os.path.normpath(beside) if value and (exists or key in OUTPUTS) else value
