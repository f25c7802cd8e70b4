"""How far from optimal is a solution to a stochastic program?

>>> import jackgap
>>> result = jackgap.certify("etf14", candidate={"MDY": 0.2, "BTK": 0.66, "GOX": 0.14})
>>> result.exact, round(result.upper_basis_points)
(True, 5)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jackgap.errors import InputError, JackgapError, SolveError
from jackgap_cluster import __version__

if TYPE_CHECKING:
    from jackgap.commands.certify import certify
    from jackgap.commands.load import load
    from jackgap.commands.replay import replay
    from jackgap.commands.replicate import assess, study
    from jackgap.commands.reproduce import reproduce
    from jackgap.commands.scale import scale
    from jackgap.commands.solve import solve
    from jackgap.models.base import Model, Optimum
    from jackgap.models.convex.model import CvxpyModel
    from jackgap.models.scenarios.model import ScenarioModel
    from jackgap.results import Assessment, Certificate, Solution, Study, Sweep

__all__ = [
    "Assessment",
    "Certificate",
    "CvxpyModel",
    "InputError",
    "JackgapError",
    "Model",
    "Optimum",
    "ScenarioModel",
    "Solution",
    "SolveError",
    "Study",
    "Sweep",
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

# Each name is imported when it is first used, which keeps `jackgap --help` instant.
_HOMES = {
    **{
        name: f"commands.{name}"
        for name in ("certify", "load", "replay", "reproduce", "scale", "solve")
    },
    **dict.fromkeys(("assess", "study"), "commands.replicate"),
    **dict.fromkeys(("Model", "Optimum"), "models.base"),
    **dict.fromkeys(("Assessment", "Certificate", "Solution", "Study", "Sweep"), "results"),
    "CvxpyModel": "models.convex.model",
    "ScenarioModel": "models.scenarios.model",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jackgap' has no attribute {name!r}")
    return getattr(import_module(f"jackgap.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
