"""Load ``file.py:function`` so that the model can be sent to workers that lack the file."""

import linecache
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, suggestion
from jackgap.models.user_errors import explained, is_library


def load_user_file(path: Path, extract: Callable[[dict[str, Any]], Any]) -> tuple[Any, list[bytes]]:
    """Run a Python file, and ``extract`` the model from its namespace.

    Also return the text of the file and of the neighbours that it imports. The file runs here and
    only here. What the model refers to, data too, is sent by value.
    """
    if not path.is_file():
        raise InputError(f"there is no model file {path}.")
    path = path.resolve()
    linecache.checkcache()
    module = types.ModuleType(f"jackgap_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    before = set(sys.modules)
    sys.path.insert(0, str(path.parent))
    try:
        with explained(InputError, str(path)):
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
            model = extract(vars(module))
    finally:
        sys.path.remove(str(path.parent))
        imported = [sys.modules[key] for key in sorted(set(sys.modules) - before)]
        files = [path, *_detach(module, imported, path.parent)]
    return model, [file.read_bytes() for file in files if file.is_file()]


def model_named(name: str | None, path: Path, namespace: dict[str, Any]) -> Any:
    """Return the model of this name in a file's namespace, calling it if it is a function."""
    if name not in namespace:
        homes = {key: getattr(item, "__module__", None) for key, item in namespace.items()}
        defined = [key for key, home in homes.items() if home == namespace["__name__"]]
        hint = suggestion(name or "model", defined) if defined else "It defines none."
        raise InputError(
            f"name the function that returns the model, as {path.name}:function. {hint}"
        )
    model = namespace[str(name)]
    return model() if callable(model) else model


def _detach(module: types.ModuleType, imported: list[types.ModuleType], folder: Path) -> list[Path]:
    """Unload the file and its neighbours, and return the neighbours' paths.

    cloudpickle sends by value what it cannot import.
    """
    del sys.modules[module.__name__]
    files = []
    for other in imported:
        # To ask a lazy module for an attribute would import it.
        attributes = getattr(other, "__dict__", {})
        places = [attributes.get("__file__"), *(attributes.get("__path__") or ())]
        if any(p and Path(p).is_relative_to(folder) and not is_library(p) for p in places):
            sys.modules.pop(other.__name__, None)
            files += [Path(place) for place in places[:1] if place]
    return files
