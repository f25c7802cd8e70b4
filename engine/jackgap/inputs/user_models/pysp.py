"""The kind of input for a classic PySP folder, which mpi-sppy's own reader opens."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from jackgap.errors import InputError, counted
from jackgap.inputs.choices import MODULE_OPTIONS, InputKind, ModelChoices
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_errors import explained

MODEL_FILE, TREE_FILE = "ReferenceModel.py", "ScenarioStructure.dat"


def _near(folder: Path, name: str) -> list[Path]:
    """Find a file in a folder, or else in the folders within it."""
    return [folder / name] if (folder / name).is_file() else sorted(folder.glob(f"*/{name}"))


def _accepts(source: Any) -> bool:
    if not (isinstance(source, Path) and source.exists()):
        return False
    if source.is_dir():
        return bool(_near(source, TREE_FILE)) or (source / MODEL_FILE).is_file()
    return source.name in (MODEL_FILE, TREE_FILE)


def _locate(source: Path) -> tuple[Path, Path]:
    """Return the two files. PySP's examples keep them in neighbouring folders, such as models/."""
    folder, files = (source if source.is_dir() else source.parent).resolve(), []
    for name in (MODEL_FILE, TREE_FILE):
        found = _near(folder, name) or _near(folder.parent, name)
        # Beside a whole problem of its own, a neighbour's files are none of this one's.
        if not _near(folder, name):
            other = TREE_FILE if name == MODEL_FILE else MODEL_FILE
            found = [
                f for f in found if f.parent == folder.parent or not (f.parent / other).exists()
            ]
        if not found:
            raise InputError(
                f"{source} looks like a PySP problem, but has no {name} in or beside it."
            )
        if len(found) > 1:
            choices = ", ".join(file.parent.name for file in found)
            fix = (
                "Name one of those folders." if name == TREE_FILE else "Copy one into this folder."
            )
            raise InputError(f"{source} has a {name} in each of {choices}. {fix}")
        files += found
    return files[0], files[1]


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep the reader's remarks off standard output, and drop Pyomo's on the reader's own age."""
    logger = logging.getLogger("pyomo")

    def is_kept(record: logging.LogRecord) -> bool:
        return "DEPRECATED" not in record.getMessage()

    for handler in logger.handlers:
        handler.addFilter(is_kept)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for handler in logger.handlers:
            handler.removeFilter(is_kept)


def _build(source: Path, choices: ModelChoices) -> StochasticProgram:
    from jackgap.inputs.user_models.sppy import check_conversion, named_scenarios_model
    from jackgap.models.scenarios.model import LOCK
    from jackgap.models.scenarios.sppy_module import ScenarioCreator

    choices.refuse_portfolio(reason := "has no use with a PySP folder")
    choices.refuse([*MODULE_OPTIONS, "stoch", "sense"], reason)
    model_file, tree_file = _locate(source)
    with explained(InputError, str(source)), LOCK:
        from mpisppy.utils.pysp_model import PySPModel

        with _quietly(), PySPModel(str(model_file), str(tree_file)) as problem:
            names, creator = (
                problem.all_scenario_names,
                ScenarioCreator(problem.scenario_creator, None, {}),
            )
            population = f"its {counted(len(names), 'scenario')}, {names[0]} to {names[-1]}"
            words = source.name, population, f"Mend them in {TREE_FILE}."
            first = creator.named(names[0])
            model = named_scenarios_model(creator, first, names, choices, words)
            return check_conversion(first, model)


KIND = InputKind("a PySP folder", accepts=_accepts, build=_build)
