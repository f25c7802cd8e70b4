"""What must still be done if the process ends without unwinding, as when a solver will not stop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_duties: list[Callable[[], object]] = []


@contextmanager
def on_abrupt_exit(duty: Callable[[], object]) -> Iterator[None]:
    """``duty`` may be called from another thread while the block runs."""
    _duties.append(duty)
    try:
        yield
    finally:
        _duties.remove(duty)


def do_duties() -> None:
    for duty in _duties[::-1]:
        with suppress(Exception):
            duty()
