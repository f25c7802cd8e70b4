"""The files that hold a store's values: NumPy arrays of rows, each named by its checksum.

A file is written whole and never changed, so a crash loses only the rows that were waiting.
"""

import hashlib
import io
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.store.folder import write_whole
from jackgap_cluster.abrupt import on_abrupt_exit

FILE_NAME = re.compile(r"\d{12}-([0-9a-f]{32})\.npy")
#: A file is written every second at first, and a long job slows to one in a hundredth of its
#: age or a minute. That bounds both the work that a kill can lose and the number of files.
SHORTEST_WAIT, AGE_SHARE, LONGEST_WAIT = 1.0, 0.01, 60.0
MAX_WAITING_ROWS, CHECKED_FILES = 200_000, 10


class RowLayout(NamedTuple):
    """The columns of some rows, how many rows a run has, and the subfolder that holds them."""

    columns: tuple[str, ...]
    per_run: int
    subfolder: str = "values"


def _row_type(layout: RowLayout) -> np.dtype[np.void]:
    return np.dtype([("run", "<i8"), ("replication", "<i8"), *((c, "<f8") for c in layout.columns)])


@dataclass
class Rows:
    """An array with room for every row of a job, and a record of which rows are present."""

    array: Floats
    present: NDArray[np.bool_]
    damaged: list[Path]
    #: Keeps what is added, while the rows are `opened`.
    writer: "ValueFileWriter | None" = None

    @classmethod
    def empty(cls, total: int, width: int) -> "Rows":
        try:
            return cls(np.empty((total, width)), np.zeros(total, dtype=bool), [])
        except MemoryError:
            raise InputError(
                f"the values need {total * width * 8e-9:.1f} GB, which this machine lacks. Use "
                "--keep summaries, or fewer runs."
            ) from None

    def add(self, numbers: range, rows: Floats) -> None:
        self.array[numbers.start : numbers.stop] = rows
        self.present[numbers.start : numbers.stop] = True
        if self.writer:
            self.writer.add(numbers)

    def missing(self, within: range | None = None) -> list[range]:
        """List the ranges of rows that are not yet present."""
        within = within or range(len(self.present))
        changes = np.diff(self.present[within.start : within.stop], prepend=True, append=True)
        edges = (within.start + np.flatnonzero(changes)).tolist()
        return list(map(range, edges[::2], edges[1::2]))


def read_rows(folder: Path, layout: RowLayout, total: int) -> Rows:
    """Read the first ``total`` rows, from every file whose checksum holds."""
    rows = Rows.empty(total, len(layout.columns))
    for path in sorted((folder / layout.subfolder).glob("*.npy")):
        table = _read_file(path, layout)
        if table is None:
            rows.damaged.append(path)
            continue
        numbers = table["run"] * layout.per_run + table["replication"]
        wanted = numbers < total
        rows.array[numbers[wanted]] = table.view("<f8").reshape(len(table), -1)[wanted, 2:]
        rows.present[numbers[wanted]] = True
    return rows


@contextmanager
def opened(folder: Path | None, layout: RowLayout, total: int) -> Iterator[Rows]:
    """Give the block the stored rows, if there is a folder. All that it adds is stored."""
    if folder is None:
        yield Rows.empty(total, len(layout.columns))
        return
    rows = read_rows(folder, layout, total)
    for path in rows.damaged:
        path.replace(path.with_suffix(".damaged"))
    rows.writer = ValueFileWriter(folder, layout, rows)
    try:
        with on_abrupt_exit(rows.writer.write):
            yield rows
    finally:
        rows.writer.write()


def rows_to_check(folder: Path, layout: RowLayout) -> dict[int, Floats]:
    """Pick rows to compute again as a check: a late one, and the two most extreme.

    The extreme ones hold the rare events. The keys are the rows' numbers.
    """
    picked = []
    column = next(
        (c for c in layout.columns if c in ("candidate", "mean_candidate")), layout.columns[0]
    )
    for path in sorted((folder / layout.subfolder).glob("*.npy"))[-CHECKED_FILES:]:
        if (table := _read_file(path, layout)) is not None:
            picked.append(table[np.array([table[column].argmin(), table[column].argmax(), -1])])
    if not picked:
        return {}
    rows = np.concatenate(picked)
    chosen = rows[np.array([-1, rows[column].argmax(), rows[column].argmin()])].tolist()
    return {
        run * layout.per_run + replication: np.array(values) for run, replication, *values in chosen
    }


def _read_file(path: Path, layout: RowLayout) -> NDArray[np.void] | None:
    """Read one file, or return None if it is damaged."""
    try:
        content, name = path.read_bytes(), FILE_NAME.fullmatch(path.name)
    except OSError:
        return None
    if not (name and hashlib.sha256(content).hexdigest().startswith(name[1])):
        return None
    table = np.load(io.BytesIO(content), allow_pickle=False)
    return table if table.dtype == _row_type(layout) else None


class ValueFileWriter:
    """Gathers new rows for a moment, and writes them as one more file."""

    def __init__(self, folder: Path, layout: RowLayout, rows: Rows) -> None:
        self._folder, self._layout, self._rows = folder / layout.subfolder, layout, rows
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
        """Write the waiting rows. Another thread may call this too, before an abrupt exit."""
        with self._lock:
            if self._waiting:
                self._write_waiting()

    def _write_waiting(self) -> None:
        numbers = np.sort(np.concatenate([np.arange(r.start, r.stop) for r in self._waiting]))
        table = np.empty(len(numbers), _row_type(self._layout))
        table["run"], table["replication"] = np.divmod(numbers, self._layout.per_run)
        table.view("<f8").reshape(len(table), -1)[:, 2:] = self._rows.array[numbers]
        content = io.BytesIO()
        np.save(content, table, allow_pickle=False)
        checksum = hashlib.sha256(content.getbuffer()).hexdigest()[:32]
        write_whole(self._folder / f"{numbers[0]:012d}-{checksum}.npy", content.getbuffer())
        self._waiting, self._count, self._written_at = [], 0, time.monotonic()
