"""An ``--out`` folder on disk: its manifest, its lock, and atomic writes."""

import errno
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, JackgapError

FORMAT_VERSION = 3
#: The values mean nothing without the manifest, so it is kept twice.
MANIFESTS = ("manifest.json", "manifest.copy.json")
LOCK, UNFINISHED = ".jackgap-lock", ".jackgap-unfinished"
#: What file managers leave in a folder that is otherwise empty.
LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def _sync(folder: Path) -> None:
    """Sync a folder. A file's name survives a power cut only once that is done."""
    try:
        handle = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder, and nobody opens one that is unreadable.
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(handle)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.absolute().parent)
        folder.mkdir(exist_ok=True)
        _sync(folder.absolute().parent)


def write_whole(path: Path, *parts: Any) -> None:
    """Write a file atomically: to a temporary name, synced, renamed, and with its folder synced."""
    temporary = path.with_name(UNFINISHED)
    try:
        _make_folder(path.parent)
        with temporary.open("wb") as file:
            for part in parts:
                file.write(part)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
        _sync(path.parent)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise JackgapError(
            f"cannot write in {path.parent}: {error.strerror}. What is already stored is safe."
        ) from error


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_manifest(folder: Path, kind: str, **content: Any) -> None:
    """Write both copies of the manifest, with a checksum."""
    content = {"jackgap_format": FORMAT_VERSION, "kind": kind, **content}
    text = json.dumps(content | {"checksum": _checksum(content)}, indent=1, allow_nan=False)
    for path in (folder / name for name in MANIFESTS):
        if not path.is_file() or path.read_bytes() != text.encode():
            write_whole(path, text.encode())


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Read the manifest. None if the folder is absent or empty; any other folder is refused."""
    try:
        entries = {entry.name for entry in folder.iterdir()} - {LOCK, UNFINISHED, *LITTER}
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}.") from None
    if not entries:
        return None
    for name in MANIFESTS:
        try:
            content = json.loads((folder / name).read_bytes())
            version = content["jackgap_format"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has store format {version}, and this jackgap reads up to "
                    f"{FORMAT_VERSION}. Upgrade jackgap."
                )
            if content.pop("checksum") == _checksum(content):
                return dict(content)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            continue
    if MANIFESTS[1] in entries:
        raise InputError(f"both manifests in {folder} are damaged. Restore one, or start afresh.")
    raise InputError(
        f"{folder} holds files that are not jackgap's, such as {min(entries)!r}. Name a folder "
        "that jackgap wrote, or for --out a new or empty one."
    )


def manifest_of_kind(folder: Path, kind: str) -> dict[str, Any] | None:
    """Read the manifest, and refuse a folder that another kind of job wrote."""
    manifest = read_manifest(folder)
    if manifest and manifest["kind"] != kind:
        raise InputError(
            f"{folder} holds the output of another kind of job ({manifest['kind']}). "
            "Give --out a new folder."
        )
    return manifest


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it if this process is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK)
    try:
        _make_folder(folder)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another jackgap is writing to {folder}. Wait for it, or give --out another folder."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(folder: Path | None, kind: str, **content: Any) -> Iterator[None]:
    """Lock and mark a folder that holds reports or other stores, but no values itself."""
    if folder is None:
        yield
        return
    manifest_of_kind(folder, kind)
    with sole_writer(folder):
        write_manifest(folder, kind, **content)
        yield
