"""Confidence bounds on the optimality gap of a solution to a stochastic program.

Start with `certify`, which bounds a candidate's gap from both sides within a time budget. `assess`
runs the multiple replications procedure and its jackknife corrections at sizes of your choice,
`study` measures those estimators, and `solve` finds a candidate. To state a model of your own, see
`ExtensiveModel`, `ScenarioModel`, `CvxpyModel` and `Model`.

Examples
--------
>>> import jackgap
>>> result = jackgap.certify("etf14", candidate={"MDY": 0.2, "BTK": 0.66, "GOX": 0.14})
>>> result.exact, round(result.upper_basis_points)
(True, 5)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jackgap.errors import (
    InputError,
    JackgapError,
    NoRecourseError,
    SolveError,
    TooFewValuesError,
    TruthUnknownError,
)
from jackgap_cluster import __version__

if TYPE_CHECKING:
    from jackgap.commands.assess import assess
    from jackgap.commands.certify import certify
    from jackgap.commands.load import load
    from jackgap.commands.replay import replay
    from jackgap.commands.reproduce import reproduce
    from jackgap.commands.scale import scale
    from jackgap.commands.solve import solve
    from jackgap.commands.study import study
    from jackgap.models.base import Model, Optimum
    from jackgap.models.convex.model import CvxpyModel
    from jackgap.models.scenarios.extensive_model import ExtensiveModel
    from jackgap.models.scenarios.model import ScenarioModel
    from jackgap.notes import Note
    from jackgap.results import (
        Assessment,
        BiasOrder,
        Certificate,
        Evpi,
        FittedOrder,
        Forecast,
        GapInterval,
        InterimBounds,
        OutOfSample,
        Performance,
        Projection,
        Quoted,
        QuotedRun,
        Replay,
        Reproduction,
        Result,
        Scaling,
        ScalingCase,
        ScenarioCosts,
        Solution,
        Study,
        Sweep,
        ValueInterval,
    )
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        """Import a name when it is first used, which keeps `jackgap --help` quick."""
        if name not in __all__:
            raise AttributeError(f"module 'jackgap' has no attribute {name!r}")
        return getattr(import_module(_MODULES.get(name, "jackgap.results")), name)


__all__ = [
    "Assessment",
    "BiasOrder",
    "Certificate",
    "CvxpyModel",
    "Evpi",
    "ExtensiveModel",
    "FittedOrder",
    "Forecast",
    "GapInterval",
    "InputError",
    "InterimBounds",
    "JackgapError",
    "Model",
    "NoRecourseError",
    "Note",
    "Optimum",
    "OutOfSample",
    "Performance",
    "Projection",
    "Quoted",
    "QuotedRun",
    "Replay",
    "Reproduction",
    "Result",
    "Scaling",
    "ScalingCase",
    "ScenarioCosts",
    "ScenarioModel",
    "Solution",
    "SolveError",
    "Study",
    "Sweep",
    "TooFewValuesError",
    "TruthUnknownError",
    "ValueInterval",
    "__version__",
    "assess",
    "certify",
    "load",
    "replay",
    "reproduce",
    "scale",
    "solve",
    "study",
]

#: Where each name is defined that is imported on first use, unless that is in `jackgap.results`.
_MODULES = {
    "assess": "jackgap.commands.assess",
    "certify": "jackgap.commands.certify",
    "load": "jackgap.commands.load",
    "replay": "jackgap.commands.replay",
    "reproduce": "jackgap.commands.reproduce",
    "scale": "jackgap.commands.scale",
    "solve": "jackgap.commands.solve",
    "study": "jackgap.commands.study",
    "CvxpyModel": "jackgap.models.convex.model",
    "ExtensiveModel": "jackgap.models.scenarios.extensive_model",
    "Model": "jackgap.models.base",
    "Note": "jackgap.notes",
    "Optimum": "jackgap.models.base",
    "ScenarioModel": "jackgap.models.scenarios.model",
}


def __dir__() -> list[str]:
    return __all__
