"""The values on disk: NumPy files that are added whole, never changed, and named by checksum."""

import hashlib
import io
import re
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.replication.plan import Plan
from jackgap.store.folder import write_whole

PIECE_NAME = re.compile(r"\d{12}-([0-9a-f]{32})\.npy")
#: A piece is written every second at first, and a long job slows to one in a hundredth of its
#: age or a minute. That bounds both the work that a kill can lose and the number of files.
SHORTEST_WAIT, AGE_SHARE, LONGEST_WAIT = 1.0, 0.01, 60.0
MAX_WAITING_ROWS, TELLING_PIECES = 200_000, 10


def _row_type(plan: Plan) -> np.dtype[np.void]:
    return np.dtype([("run", "<i8"), ("replication", "<i8"), *((c, "<f8") for c in plan.columns)])


@dataclass
class Rows:
    """Room for every replication of a job, and which of them are there."""

    array: Floats
    present: NDArray[np.bool_]
    damaged: list[Path]

    @classmethod
    def empty(cls, total: int, width: int) -> "Rows":
        try:
            return cls(np.empty((total, width)), np.zeros(total, dtype=bool), [])
        except MemoryError:
            raise InputError(
                f"the values of {total:,} replications need {total * width * 8e-9:.1f} "
                "GB, which this machine lacks. Use fewer runs."
            ) from None

    def missing(self) -> list[range]:
        edges = np.flatnonzero(np.diff(self.present, prepend=True, append=True)).tolist()
        return list(map(range, edges[::2], edges[1::2]))


def read_rows(folder: Path, plan: Plan, total: int) -> Rows:
    """The first ``total`` replications, from every piece whose checksum holds."""
    rows = Rows.empty(total, len(plan.columns))
    for path in sorted((folder / "values").glob("*.npy")):
        piece = _read_piece(path, plan)
        if piece is None:
            rows.damaged.append(path)
            continue
        numbers = piece["run"] * plan.r + piece["replication"]
        wanted = numbers < total
        rows.array[numbers[wanted]] = piece.view("<f8").reshape(len(piece), -1)[wanted, 2:]
        rows.present[numbers[wanted]] = True
    return rows


def telling_rows(folder: Path, plan: Plan) -> dict[int, Floats]:
    """By their numbers: a late replication, then the two most extreme, which hold rare events."""
    found, column = [], "candidate" if "candidate" in plan.columns else plan.columns[0]
    for path in sorted((folder / "values").glob("*.npy"))[-TELLING_PIECES:]:
        if (piece := _read_piece(path, plan)) is not None:
            found.append(piece[np.array([piece[column].argmin(), piece[column].argmax(), -1])])
    if not found:
        return {}
    rows = np.concatenate(found)
    chosen = rows[np.array([-1, rows[column].argmax(), rows[column].argmin()])].tolist()
    return {run * plan.r + replication: np.array(values) for run, replication, *values in chosen}


def _read_piece(path: Path, plan: Plan) -> NDArray[np.void] | None:
    try:
        content, name = path.read_bytes(), PIECE_NAME.fullmatch(path.name)
    except OSError:
        return None
    if not (name and hashlib.sha256(content).hexdigest().startswith(name[1])):
        return None
    piece = np.load(io.BytesIO(content), allow_pickle=False)
    return piece if piece.dtype == _row_type(plan) else None


class PieceWriter:
    """Gathers results for a moment, and appends them as one piece."""

    def __init__(self, folder: Path, plan: Plan, rows: Rows) -> None:
        self._folder, self._plan, self._rows = folder / "values", plan, rows
        self._waiting: list[range] = []
        self._count, self._lock = 0, threading.Lock()
        self._began = self._written_at = time.monotonic()

    def add(self, numbers: range) -> None:
        self._waiting.append(numbers)
        self._count += len(numbers)

    def write_if_due(self) -> None:
        now = time.monotonic()
        wait = min(max(SHORTEST_WAIT, AGE_SHARE * (now - self._began)), LONGEST_WAIT)
        if now - self._written_at >= wait or self._count >= MAX_WAITING_ROWS:
            self.write()

    def write(self) -> None:
        """Another thread may call this too, to save what it can before an abrupt exit."""
        with self._lock:
            if self._waiting:
                self._write_waiting()

    def _write_waiting(self) -> None:
        numbers = np.sort(np.concatenate([np.arange(r.start, r.stop) for r in self._waiting]))
        piece = np.empty(len(numbers), _row_type(self._plan))
        piece["run"], piece["replication"] = np.divmod(numbers, self._plan.r)
        piece.view("<f8").reshape(len(piece), -1)[:, 2:] = self._rows.array[numbers]
        content = io.BytesIO()
        np.save(content, piece, allow_pickle=False)
        checksum = hashlib.sha256(content.getbuffer()).hexdigest()[:32]
        write_whole(self._folder / f"{numbers[0]:012d}-{checksum}.npy", content.getbuffer())
        self._waiting, self._count, self._written_at = [], 0, time.monotonic()
