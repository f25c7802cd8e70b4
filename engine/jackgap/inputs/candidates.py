"""Turn a candidate, or other numbers given by name, into a vector in the model's order."""

import math
import os
import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError, listed
from jackgap.inputs.assets import AssetNames
from jackgap.inputs.decisions import DecisionNames
from jackgap.inputs.mean_value import solve_mean_value_problem
from jackgap.inputs.names import NamedValue
from jackgap.inputs.networks.capacities import Design, decisions_of, design_of
from jackgap.inputs.networks.files import is_network_file
from jackgap.inputs.user_models.uniforms import check_from_uniform
from jackgap.models.interface import StochasticProgram
from jackgap.models.risk import THRESHOLD
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.precision import INFINITE, ROUNDING_ERROR
from jackgap.replication.sampling import draw
from jackgap.replication.schemes import IID, LHS
from jackgap.results import MEAN_VALUE

GIVEN_THRESHOLD = (
    f"The figures are for the candidate with its own {THRESHOLD}. If that comes from another level "
    "or model, they are too large: leave it out, and it is set at its best."
)
#: A name may hold commas and equals signs, as x[1,2] does; a value cannot.
ASSIGNMENT = re.compile(r"\s*(.+?)\s*=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(%?)\s*(?:[,;]\s*|$)")


class Candidate(NamedTuple):
    """A feasible first-stage solution, with warnings on how it was read and repaired."""

    x: Floats
    #: A sentence for each thing that was done to arrive at it.
    warnings: list[str]
    #: Whether a variable that it omits was set from a sample, and so may not be at its best.
    is_fitted: bool = False


def read_candidate(
    model: StochasticProgram,
    given: Any,
    *,
    by_position: bool,
    repairs_recourse: bool = True,
    stored: Floats | None = None,
    keeps_threshold: bool = True,
) -> Candidate:
    """Read the user's candidate, and have the model check and repair it.

    Unless it ``repairs_recourse``, a whole candidate is repaired for the first stage alone. If it
    is the one that is ``stored``, the variables that it omits keep their values from there. The
    threshold of --cvar-weight counts as omitted, unless it ``keeps_threshold``.
    """
    noun = "decision" if model.unnamed_value is None else "asset"
    others = model.recourse_names, model.optional_names, model.integer_names
    known = DecisionNames(model.names, noun, *others)
    if model.holds_assets:
        known = AssetNames(model.names, model.last_prices)
    given = _from_network(given, model)
    if isinstance(given, str) and given == MEAN_VALUE and not os.path.isfile(given):
        x = solve_mean_value_problem(model, known.warnings)
    elif by_position and not str(given).lower().endswith(".npy"):
        x = _read_by_position(given, len(model.risk_neutral.names), len(model.names))
    else:
        x = read_vector(given, known, model.unnamed_value, "--candidate", model.decision_families)
    if model.risk and not keeps_threshold:
        x[-1] = np.nan
    elif model.risk and not np.isnan(x[-1]):
        known.warnings.append(GIVEN_THRESHOLD)
    is_omitted = np.isnan(x)
    with explained(InputError):
        check = model.checked_candidate if repairs_recourse or is_omitted.any() else model.feasible
        x, repairs = check(x)
    candidate = Candidate(x, [*known.warnings, *repairs])
    return _complete(model, candidate, is_omitted, stored) if is_omitted.any() else candidate


def _from_network(given: Any, model: StochasticProgram) -> Any:
    """Turn a PyPSA network's design, or its file, into decisions. Leave any other candidate."""
    is_file = isinstance(given, str) and is_network_file(Path(given).expanduser())
    if not (is_file or isinstance(given, Design)):
        return given
    if not model.network:
        raise InputError("the candidate is a PyPSA network, and the model is not.")
    return decisions_of(design_of(Path(given).expanduser()) if is_file else given, model.network)


def _complete(
    model: StochasticProgram, fitted: Candidate, is_omitted: np.ndarray, stored: Floats | None
) -> Candidate:
    """Set the omitted variables to their true optimum, or keep their SAA values and warn."""
    best = model.best_completion(np.where(is_omitted, np.nan, fitted.x))
    x = _fitted(model, fitted.x, is_omitted) if best is None else model.feasible(best)[0]
    if (
        stored is not None
        and stored.shape == x.shape
        and np.allclose(stored[~is_omitted], x[~is_omitted])
    ):
        x = np.where(is_omitted, stored, x)
    omitted = [model.names[k] for k in np.flatnonzero(is_omitted).tolist()]
    pairs = zip(omitted, x[is_omitted] + 0.0, strict=True)
    values = listed([f"{name} = {value:.6g}" for name, value in pairs], 4)
    is_optional = set(omitted) <= set(model.optional_names)
    if best is not None and np.allclose(x, best, ROUNDING_ERROR, ROUNDING_ERROR):
        warning = (
            f"The candidate omits what was set at its best: {values}. If you meant 0, name it."
        )
        return Candidate(x, [*fitted.warnings, *[warning] * (not is_optional)])
    warning = f"The candidate omits what was set from a sample: {values}. The figures are for "
    warning += "the candidate with that. At its true best, the gap may be smaller."
    if model.risk and omitted == [THRESHOLD]:
        warning = (
            f"The CVaR's threshold was set from a sample: {values}. Its error can only widen the "
            "bounds on the gap."
        )
    warning += " If you meant 0, name it." * (not is_optional)
    return Candidate(x, [*fitted.warnings, warning], is_fitted=True)


def _fitted(model: StochasticProgram, x: Floats, is_omitted: np.ndarray) -> Floats:
    """Set the omitted decisions from a large sample, unless the model has set them itself."""
    is_own = set(compress(model.names, is_omitted)) <= set(model.optional_names) and not model.risk
    if is_own or not model.fitting_size:
        return x
    rng, size = stream(0, Purpose.AUXILIARY, 3), model.fitting_size
    with explained(InputError):
        is_stratified = model.dimension and not check_from_uniform(model)
        sample = draw(model, rng, size, LHS if is_stratified else IID)
        try:
            return model.feasible(model.completed(np.where(is_omitted, np.nan, x), sample))[0]
        except SolveError as error:
            raise InputError(
                f"the decisions that the candidate omits cannot be set: with the others fixed, "
                f"{error}"
            ) from error


def read_vector(
    given: Any,
    known: DecisionNames,
    default: float | None,
    flag: str,
    families: Sequence[Sequence[str]] = (),
) -> Floats:
    """Read named values from text, a file, a mapping or a table into the ``known`` order.

    An absent name gets the ``default``. Without one it is an error, or NaN if it is optional or
    its whole family is absent. A family with only some of its members may have left out its zeros.
    """
    names, x = known.names, np.full(len(known.names), np.nan)
    every = _entries(given, known, flag)
    entries = [entry for entry in every if not known.is_recourse(entry.name)]
    if _is_inline(given) and (later := [entry.name for entry in every if entry not in entries]):
        known.warnings.append(
            f"{flag} is the first stage alone, so we set aside {listed(later, 5)}."
        )
    positions = [known.find(entry.name) for entry in entries]
    is_whole = all(names[k] in known.optional for k in {*range(len(names))}.difference(positions))
    # A file may list costs and the like too.
    if is_whole and known.noun == "decision" and isinstance(given, str) and os.path.isfile(given):
        known.warn_of_unknown(
            [entry.name for entry, k in zip(entries, positions, strict=True) if k is None], given
        )
        entries = [entry for entry, k in zip(entries, positions, strict=True) if k is not None]
    for entry in entries:
        index = known.index(entry.name, entry.place)
        if not math.isnan(x[index]):
            raise InputError(f"{entry.place}: {names[index]!r} is named twice. Keep one of them.")
        x[index] = _finite(entry)
    absent, optional = dict.fromkeys(compress(names, np.isnan(x))), set(known.optional)
    for family in families if len(absent) < len(names) else ():
        optional.update(family if all(name in absent for name in family) else ())
    missing = [name for name in absent if name not in optional]
    if default is None and missing:
        raise InputError(
            f"{flag} has no value for {listed(list(map(repr, missing)), 5)}. Name every "
            "first-stage decision, the zeros too."
        )
    return x if default is None else np.where(np.isnan(x), default, x)


def _finite(entry: NamedValue) -> float:
    """Return an entry's value as a finite number. A percentage is divided by 100."""
    written = entry.value.strip() if isinstance(entry.value, str) else ""
    try:
        value = float(written[:-1]) / 100 if written.endswith("%") else float(entry.value)
        if abs(value) < INFINITE and not isinstance(entry.value, bool):
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{entry.place}: the value of {entry.name!r} is {entry.value!r}. Give a number."
    )


def _is_inline(given: Any) -> bool:
    return isinstance(given, str) and "=" in given and not os.path.exists(given)


def _entries(given: Any, known: DecisionNames, flag: str) -> list[NamedValue]:
    """List the names and values in any of the forms that a user may give."""
    if _is_inline(given):
        return _parse_assignments(given, flag)
    # The name of a Series may say that it holds shares or market values.
    title = getattr(given, "name", None) if isinstance(known, AssetNames) else None
    if isinstance(title, str) and re.search("shares|quantity|value", title.lower()):
        given = given.to_frame()
    if isinstance(given, str) or hasattr(given, "columns"):
        from jackgap.inputs.named_values import read_named_values

        source = Path(given).expanduser() if isinstance(given, str) else given
        return read_named_values(source, known)
    if not hasattr(given, "items"):
        raise InputError(
            f"{flag} is matched by name. Give a mapping of names to numbers, or for a candidate "
            "that is a bare list in the model's order, by_position=True."
        )
    return [entry for name, value in given.items() for entry in known.entries(name, value, flag)]


def _parse_assignments(text: str, flag: str) -> list[NamedValue]:
    """Parse NAME=NUMBER,NAME=NUMBER."""
    entries, position = [], 0
    while position < len(text):
        match = ASSIGNMENT.match(text, position)
        if not match or re.search(r"=.*,", match[1]):
            raise InputError(
                f"{flag}: cannot read {text[position:]!r}. Write NAME=NUMBER,NAME=NUMBER with a "
                "decimal point, or name a file."
            )
        entries.append(NamedValue(match[1], match[2] + match[3], flag))
        position = match.end()
    return entries


def _read_by_position(given: Any, count: int, width: int) -> Floats:
    """Read a bare list of ``count`` numbers, and leave any further decisions of ``width`` NaN."""
    source = "--candidate"
    if isinstance(given, str):
        if os.path.exists(given):
            from jackgap.inputs.text import read_text

            source, given = given, read_text(Path(given))
        given = [word for word in re.split(r"[\s,;\[\]]+", given) if word]
    try:
        numbers = [float(value) for value in given]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source}: --by-position needs a file or list of numbers ({error})."
        ) from None
    # A .sol file begins with the number of its values.
    if len(numbers) == count + 1 and numbers[0] == count:
        numbers = numbers[1:]
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(
            f"{source} has {len(numbers)} numbers; the model needs {count} finite ones."
        )
    return np.append(numbers, np.full(width - count, np.nan))
