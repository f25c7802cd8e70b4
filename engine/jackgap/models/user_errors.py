"""Turn an exception in a user's model into an error message that names the user's own line."""

import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jackgap.errors import JackgapError

#: The modelling tools that only some users have, by the names under which they are imported.
TOOLS = {"mpisppy": "mpi-sppy"} | {name: name for name in ("pyomo", "pulp", "linopy", "gurobipy")}


def is_library(filename: str) -> bool:
    """Tell whether a source file belongs to Python, an installed package or jackgap."""
    if filename.startswith("<frozen") or filename.endswith((".pyx", ".pxd")):
        return True
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(
        Path(filename).is_relative_to(root) for root in [*roots, str(Path(__file__).parents[1])]
    )


def _missing_tool(module: str) -> str | None:
    """Say what to do about a module that was not found, if it belongs to a modelling tool."""
    package = module.partition(".")[0]
    if not (tool := TOOLS.get(package)):
        return None
    if sys.modules.get(package) is None:
        return f"the model needs {tool}, which is not installed. Run `pip install {tool}`."
    return (
        f"{tool} is installed, but has no module {module}. Check its spelling, or install the "
        "release that the model was written for."
    )


@contextmanager
def explained(kind: type[JackgapError], context: str = "") -> Iterator[None]:
    """Turn an exception that passed through a user's code into ``kind``, naming their line.

    Any other exception is a fault of ours, and keeps its traceback unless there is a ``context``
    to blame.
    """
    try:
        yield
    except JackgapError:
        raise
    except (Exception, SystemExit) as error:
        frames = [
            f for f in traceback.extract_tb(error.__traceback__) if not is_library(f.filename)
        ]
        cause, location = f"{type(error).__name__}: {error}", None
        if isinstance(error, ModuleNotFoundError):
            cause = _missing_tool(str(error.name)) or cause
        if isinstance(error, SyntaxError):
            cause, location = error.msg, (str(error.filename), error.lineno or 0)
        elif frames:
            location = frames[-1].filename, frames[-1].lineno or 0
        elif not context:
            raise
        place = f"{location[0]}, line {location[1]}" if location else context
        explanation = kind(f"{place}: {cause}")
        explanation.location = location
        raise explanation from error
