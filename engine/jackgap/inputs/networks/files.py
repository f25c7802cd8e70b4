"""Recognise PyPSA's networks and files, and read them with no network request and no logging."""

import logging
import mmap
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, JackgapError

#: The attribute that PyPSA writes into each of its NetCDF files.
SIGNATURE = b"network_pypsa_version"


def is_network(given: Any) -> bool:
    """Whether an object is a `pypsa.Network`."""
    kinds = type(given).__mro__
    return any(k.__name__ == "Network" and k.__module__.startswith("pypsa.") for k in kinds)


def is_network_file(path: Path) -> bool:
    """Whether a file is a network that PyPSA has exported to NetCDF."""
    if path.suffix.lower() == ".nc":
        with (
            suppress(OSError, ValueError),
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
        ):
            return content.find(SIGNATURE) >= 0
    return False


def require_pypsa() -> None:
    if not find_spec("pypsa"):
        raise InputError("a PyPSA network needs PyPSA. Run `pip install 'jackgap[pypsa]'`.")


@contextmanager
def using_pypsa(place: str) -> Iterator[Any]:
    """Give the module `pypsa`, offline and silent. Its errors are put down to ``place``."""
    require_pypsa()
    loggers, guard = (
        [logging.getLogger(name) for name in ("pypsa", "linopy")],
        logging.NullHandler(),
    )
    levels = [logger.level for logger in loggers]
    # A new network sets up logging for the whole process, unless that has a handler.
    logging.root.addHandler(guard)
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import pypsa

            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (JackgapError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{place}: PyPSA fails with {type(error).__name__}: {error}") from error
    finally:
        logging.root.removeHandler(guard)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def read_network(pypsa: Any, source: Path | bytes) -> Any:
    """Read a NetCDF file, or the content of one."""
    if isinstance(source, bytes):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "network.nc").write_bytes(source)
            return read_network(pypsa, path)
    (network := pypsa.Network()).import_from_netcdf(source)
    return network


def content_of(network: Any) -> bytes:
    """Return a network as NetCDF. That can be sent to workers, as a solved network cannot."""
    with tempfile.TemporaryDirectory() as folder:
        network.export_to_netcdf(path := Path(folder) / "network.nc")
        return path.read_bytes()
