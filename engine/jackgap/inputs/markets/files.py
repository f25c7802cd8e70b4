"""A folder, or a list of files or tables, as the parts of one portfolio."""

import os
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from jackgap.errors import InputError, listed
from jackgap.inputs.names import tidy

SUFFIXES = (
    ".csv .tsv .tab .txt .dat .xlsx .xlsm .xlsb .xls .ods .parquet .pq .feather .arrow".split()
)
PACKED = (".gz", ".zip")
NOT_DATA = ("readme", "license", "licence", "notes")


class Part(NamedTuple):
    #: The name of its asset, if it has only one.
    name: str
    source: Any


def name_of(path: PurePath) -> str:
    path = path.with_suffix("") if path.suffix.lower() in PACKED else path
    return tidy(path.stem if path.suffix.lower() in SUFFIXES else path.name)


def is_list_of_paths(source: Any) -> bool:
    is_list = isinstance(source, list | tuple) and len(source) > 0
    return is_list and all(isinstance(item, str | os.PathLike) for item in source)


def parts_of(source: Any, notes: list[str]) -> list[Part] | None:
    """None for a single table."""
    if isinstance(source, Mapping) and source and all(map(_is_table, source.values())):
        return [Part(tidy(name), _existing(own)) for name, own in source.items()]
    if isinstance(source, Path) and source.is_dir():
        source = [source]
    if not is_list_of_paths(source):
        return None
    paths = [_existing(own) for own in source]
    paths = [file for own in paths for file in (_tables_in(own, notes) if own.is_dir() else [own])]
    return [Part(name_of(path), path) for path in paths]


def _is_table(value: Any) -> bool:
    return hasattr(value, "columns") or isinstance(value, str | os.PathLike)


def _existing(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    if not (path := Path(source).expanduser()).exists():
        raise InputError(
            f"there is no file {os.fspath(source)!r}. Several arguments are the files of one "
            "portfolio; an option's list has commas, and no spaces."
        )
    return path


def _tables_in(folder: Path, notes: list[str]) -> list[Path]:
    # Spreadsheets lock an open file with a twin whose name begins with ~$.
    files = sorted(own for own in folder.iterdir() if not own.name.startswith((".", "~$")))
    tables = [
        own
        for own in files
        if own.is_file() and own.suffix.lower() in (*SUFFIXES, *PACKED)
        if name_of(own).lower() not in NOT_DATA
    ]
    if not tables:
        raise InputError(
            f"{folder} holds neither tables of prices (CSV, Excel or Parquet) nor the core, time "
            "and stoch files of an SMPS problem."
        )
    if others := [own.name for own in files if own not in tables]:
        notes.append(f"In {folder}, these are no tables and were not read: {listed(others, 5)}.")
    return tables
