"""Find the stage at which each random vector of a multistage SMPS problem is observed.

A SCENARIOS section becomes a scenario tree, and is checked for non-anticipativity.
"""

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import suggestion
from jackgap.inputs.smps.core import Core
from jackgap.inputs.smps.lines import MpsLine
from jackgap.inputs.smps.periods import Periods
from jackgap.inputs.smps.stoch import CoreElement, RandomVector
from jackgap.models.linear.randomness import Discrete
from jackgap.models.multistage.process import in_tree_order


def stage_of(element: CoreElement, core: Core, periods: Periods) -> int:
    """Return the stage in whose data an element appears. Nothing random belongs to the first."""
    if element.row and element.row != core.objective:
        return periods.rows[element.row]
    return max(1, periods.columns[element.column]) if element.column else len(periods.names) - 1


def _find_stage(period: str, periods: Periods) -> int | None:
    """Find a period's stage by its name in the time file, or else by its number."""
    names = [name.strip("'").casefold() for name in periods.names]
    if (name := period.strip("'").casefold()) and name in names:
        return names.index(name)
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(names) else None


def stage_of_independent(
    vector: RandomVector, elements: list[CoreElement], core: Core, periods: Periods
) -> int:
    """Return the stage at which an INDEP or BLOCKS vector is observed.

    That is its stated period if possible, and else the stage of its earliest element.
    """
    first = min(elements, key=lambda element: stage_of(element, core, periods))
    needed, stated = stage_of(first, core, periods), _find_stage(vector.period, periods)
    for outcome in (each for each in vector.outcomes if each.period not in ("", vector.period)):
        if _find_stage(outcome.period, periods) != stated:
            raise outcome.line.error(
                f"this outcome has the period {outcome.period!r}, and the one in line "
                f"{vector.line.number} {vector.period!r}. Give them one period."
            )
    if stated is None or stated == needed:
        return needed
    fault = f"{first} is due in {_label(needed, periods)}, but has the period {vector.period!r}"
    rigid = [e for e in elements if e.row != core.objective and stage_of(e, core, periods) < stated]
    if rigid or not stated:
        core.warn(vector.line, f"{fault}, which cannot be. We took the former.")
        return needed
    core.warn(vector.line, f"{fault}. So it becomes known in the latter.")
    return stated


def _label(stage: int, periods: Periods) -> str:
    return repr(periods.names[stage]) if periods.names[stage] else f"stage {stage + 1}"


def build_tree(
    vector: RandomVector,
    elements: list[CoreElement],
    source: Discrete,
    core: Core,
    periods: Periods,
) -> tuple[Discrete, Indices]:
    """Order the scenarios as the leaves of their tree, and give the stage where each branches off.

    ``source`` has them in the file's order. A scenario shares its parent's nodes before its period.
    """
    needs = np.array([stage_of(element, core, periods) for element in elements])
    is_rigid = np.array([element.row != core.objective for element in elements])
    # The last column is the core's own path, which is the parent ROOT.
    nodes = np.full((len(periods.names), len(vector.outcomes) + 1), -1)
    # For each stage, the first scenario that branches off the core's path there.
    firsts: dict[int, int] = {}
    for k, outcome in enumerate(vector.outcomes):
        stage = max(1, _branching_stage(outcome.line, outcome.period, periods))
        nodes[:, k] = nodes[:, -1 if outcome.parent is None else outcome.parent]
        nodes[stage:, k] = k
        owner = nodes[stage - 1, k]
        twin = owner if owner >= 0 else firsts.setdefault(stage, k)
        differs: Floats = source.table[k] != source.table[twin]
        for at in np.flatnonzero(differs & is_rigid & (needs < stage))[:1]:
            raise outcome.line.error(
                f"this scenario branches off in {_label(stage, periods)}, but has its own "
                f"value for {elements[at]}, which belongs to {_label(needs[at], periods)}."
            )
    return in_tree_order(source, nodes[:, :-1])


def _branching_stage(line: MpsLine, period: str, periods: Periods) -> int:
    """Return the stage of a scenario's period, which it must state."""
    if (stage := _find_stage(period, periods)) is None:
        what = f"there is no period {period[:40]!r} in {periods.path.name}"
        raise line.error(
            f"{what if period else 'the scenario has no period'}, so it is not clear where it "
            f"branches off. {suggestion(period, periods.names)}"
        )
    return stage
