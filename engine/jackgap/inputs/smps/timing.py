"""With more than two stages: when each random number of the stoch file becomes known."""

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import suggestion
from jackgap.inputs.smps.core import Core
from jackgap.inputs.smps.lines import Line
from jackgap.inputs.smps.periods import Periods
from jackgap.inputs.smps.stoch import Element, Variable
from jackgap.models.multistage.process import in_tree_order
from jackgap.models.two_stage.randomness import Discrete


def needed_at(element: Element, core: Core, periods: Periods) -> int:
    """The stage that a number belongs to. Nothing random belongs to the first."""
    if element.row and element.row != core.objective:
        return periods.rows[element.row]
    return max(1, periods.columns[element.column]) if element.column else len(periods.names) - 1


def _named(period: str, periods: Periods) -> int | None:
    """By its name in the time file, or else by its number."""
    names = [name.strip("'").casefold() for name in periods.names]
    if (own := period.strip("'").casefold()) and own in names:
        return names.index(own)
    return int(own) - 1 if own.isdecimal() and 0 < int(own) <= len(names) else None


def stage_of_independent(
    variable: Variable, elements: list[Element], core: Core, periods: Periods, warnings: list[str]
) -> int:
    """Its own period, and without one that of its earliest number."""
    first = min(elements, key=lambda element: needed_at(element, core, periods))
    needed, stated = needed_at(first, core, periods), _named(variable.period, periods)
    for outcome in (own for own in variable.outcomes if own.period not in ("", variable.period)):
        if _named(outcome.period, periods) != stated:
            raise outcome.line.error(
                f"this outcome has the period {outcome.period!r}, and the one in line "
                f"{variable.line.number} {variable.period!r}. Give them one period."
            )
    if stated is None or stated == needed:
        return needed
    fault = f"{first} is due in {_period(needed, periods)}, but has the period {variable.period!r}"
    rigid = [
        e for e in elements if e.row != core.objective and needed_at(e, core, periods) < stated
    ]
    if rigid or not stated:
        warnings.append(str(variable.line.error(f"{fault}, which cannot be. We took the former.")))
        return needed
    warnings.append(str(variable.line.error(f"{fault}. So it becomes known in the latter.")))
    return stated


def _period(stage: int, periods: Periods) -> str:
    return repr(periods.names[stage]) if periods.names[stage] else f"stage {stage + 1}"


def as_tree(
    variable: Variable,
    elements: list[Element],
    source: Discrete,
    core: Core,
    periods: Periods,
) -> tuple[Discrete, Indices]:
    """The possible scenarios in the order of their tree, and where each parts.

    ``source`` has them in the file's order. A scenario shares its parent's nodes before its period.
    """
    needs = np.array([needed_at(element, core, periods) for element in elements])
    is_rigid = np.array([element.row != core.objective for element in elements])
    # The last column is the core's own path, which is the parent ROOT.
    nodes = np.full((len(periods.names), len(variable.outcomes) + 1), -1)
    # For each stage, the first scenario that branches off the core's path there.
    firsts: dict[int, int] = {}
    for k, outcome in enumerate(variable.outcomes):
        stage = max(1, _branching_stage(outcome.line, outcome.period, periods))
        nodes[:, k] = nodes[:, -1 if outcome.parent is None else outcome.parent]
        nodes[stage:, k] = k
        owner = nodes[stage - 1, k]
        twin = owner if owner >= 0 else firsts.setdefault(stage, k)
        differs: Floats = source.table[k] != source.table[twin]
        for at in np.flatnonzero(differs & is_rigid & (needs < stage))[:1]:
            raise outcome.line.error(
                f"this scenario branches off in {_period(stage, periods)}, but has its own value "
                f"for {elements[at]}, which belongs to {_period(needs[at], periods)}."
            )
    return in_tree_order(source, nodes[:, :-1])


def _branching_stage(line: Line, period: str, periods: Periods) -> int:
    if (stage := _named(period, periods)) is None:
        what = f"there is no period {period[:40]!r} in {periods.path.name}"
        raise line.error(
            f"{what if period else 'the scenario has no period'}, so it is not clear where it "
            f"branches off. {suggestion(period, periods.names)}"
        )
    return stage
