"""List the tables of a portfolio that is given as a folder, a list of files or a mapping."""

import os
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from jackgap.errors import InputError, listed
from jackgap.inputs.names import tidy

SUFFIXES = (
    ".csv .tsv .tab .txt .dat .xlsx .xlsm .xlsb .xls .ods .parquet .pq .feather .arrow".split()
)
#: The suffixes of compressed files.
PACKED = (".gz", ".zip")
NOT_DATA = ("readme", "license", "licence", "notes")


def name_from_path(path: PurePath) -> str:
    """Return a file's name without the suffixes of its format and its compression."""
    path = path.with_suffix("") if path.suffix.lower() in PACKED else path
    return tidy(path.stem if path.suffix.lower() in SUFFIXES else path.name)


def is_list_of_paths(source: Any) -> bool:
    is_list = isinstance(source, list | tuple) and len(source) > 0
    return is_list and all(isinstance(item, str | os.PathLike) for item in source)


def list_tables(source: Any, notes: list[str]) -> list[tuple[str, Any]] | None:
    """List the tables in a folder, a list of paths or a mapping. None for a single table.

    Each is a path or an in-memory table, after the name that its asset gets if it has only one.
    """
    if isinstance(source, Mapping) and source and all(map(_is_table, source.values())):
        return [(tidy(name), _check_exists(table)) for name, table in source.items()]
    if isinstance(source, Path) and source.is_dir():
        source = [source]
    if not is_list_of_paths(source):
        return None
    paths = [_check_exists(path) for path in source]
    paths = [
        file for path in paths for file in (_tables_in(path, notes) if path.is_dir() else [path])
    ]
    return [(name_from_path(path), path) for path in paths]


def _is_table(value: Any) -> bool:
    return hasattr(value, "columns") or isinstance(value, str | os.PathLike)


def _check_exists(source: Any) -> Any:
    """Return a path as a `Path` that exists, and an in-memory table as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    if not (path := Path(source).expanduser()).exists():
        raise InputError(
            f"there is no file {os.fspath(source)!r}. Several arguments are the files of one "
            "portfolio; an option's list has commas, and no spaces."
        )
    return path


def _tables_in(folder: Path, notes: list[str]) -> list[Path]:
    """List a folder's files of tables, and note the others."""
    # Spreadsheets lock an open file with a twin whose name begins with ~$.
    files = sorted(file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    tables = [
        file
        for file in files
        if file.is_file() and file.suffix.lower() in (*SUFFIXES, *PACKED)
        if name_from_path(file).lower() not in NOT_DATA
    ]
    if not tables:
        raise InputError(
            f"{folder} holds neither tables of prices (CSV, Excel or Parquet) nor the core, time "
            "and stoch files of an SMPS problem."
        )
    if others := [file.name for file in files if file not in tables]:
        notes.append(f"In {folder}, these are no tables and were not read: {listed(others, 5)}.")
    return tables
