"""The cache of compiled code on disk.

Whoever can write there can run code as the user, so only private folders and files are trusted.
"""

import hashlib
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

#: The length of the SHA-256 checksum with which each file begins.
CHECKSUM_BYTES = 32
#: How long to wait for another process's compilation before doing without it.
LOCK_TIMEOUT_SECONDS = 120


def _is_private_group(group_id: int) -> bool:
    """Whether the group holds this user alone.

    Many systems give each user a group of their own, and let that group write.
    """
    import grp
    import pwd

    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(group_id)
    except KeyError:
        return False
    return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}


def _is_private(status: os.stat_result) -> bool:
    """Whether no other user than root can write to the file or folder."""
    if os.name != "posix":
        return True
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & stat.S_IWOTH:
        return False
    return not status.st_mode & stat.S_IWGRP or _is_private_group(status.st_gid)


def _warn(text: str) -> None:
    print(text, file=sys.stderr)


@cache
def cache_folder() -> Path | None:
    """Return JACKGAP_CACHE, or else the user's cache folder, if no other user can write to it."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("JACKGAP_CACHE")
    for folder in [*([Path(chosen)] if chosen else []), user_cache_path("jackgap")]:
        try:
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_private(folder.stat()):
                return folder
        except OSError:
            # Saving code there fails too, and says why.
            return folder
        _warn(
            f"Other users can write to {folder}, so no compiled code is loaded from it. Make it "
            "yours alone (chmod go-w), or set JACKGAP_CACHE to a folder that is."
        )
    return None


def read_code(path: Path) -> bytes | None:
    """Return the cached code, or None if it is missing, damaged or not private."""
    try:
        with path.open("rb") as file:
            content = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    code = content[CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == content[:CHECKSUM_BYTES] else None


def save_code(path: Path, code: bytes) -> None:
    """Cache the code behind its checksum, or warn if that is impossible."""
    try:
        path.unlink(missing_ok=True)
        path.touch(0o644)
        # A torn write fails its checksum, and is compiled again.
        path.write_bytes(hashlib.sha256(code).digest() + code)
    except OSError as error:
        _warn(
            f"Cannot keep the compiled solver in {path.parent} ({error.strerror}), so every "
            "process compiles it. Set JACKGAP_CACHE to a folder that you can write to."
        )


@contextmanager
def compilation_lock(path: Path) -> Iterator[None]:
    """Wait for any other process that is compiling. Without a lock, each compiles for itself."""
    from filelock import FileLock

    lock = FileLock(path.with_suffix(".lock"))
    with suppress(OSError, NotImplementedError):
        lock.acquire(timeout=LOCK_TIMEOUT_SECONDS)
    try:
        yield
    finally:
        lock.release()
