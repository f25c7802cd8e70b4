"""The tables and sentences that the pages of several kinds of result share.

A function whose name ends in ``_sentence`` returns text to append, with a space before it, or
nothing if it does not apply.
"""

from collections.abc import Mapping
from typing import Any

from jackgap.errors import listed
from jackgap.output.digits import interval_ends, percent, short
from jackgap.output.document import ReportTable
from jackgap.results import MEAN_VALUE, Assessment, Certificate

#: The most variables that a sentence, a table of changes or its chart names.
MAX_LISTED = 12
#: Below this tail index, a t interval on a mean covers clearly less often than it claims.
SKEWING_INDEX = 2.5


def decision_table(name: str, values: Mapping[str, float], *, report_only: bool) -> ReportTable:
    """Tabulate a solution. Its zeros are in the records, but are not shown."""
    rows = [[key, short(value, 7)] for key, value in values.items() if abs(value) > 1e-9]
    title = name.capitalize() + (" (the rest are 0)" if len(rows) < len(values) else "")
    records = [{"name": key, "value": value} for key, value in values.items()]
    return ReportTable(name, title, ["name", "value"], rows, records, report_only)


def candidate_line(values: Mapping[str, float]) -> list[str]:
    """List the candidate's non-zero variables in one line, if there is a candidate."""
    held = [f"{name} = {short(value, 4)}" for name, value in values.items() if abs(value) > 1e-9]
    return [f"Candidate: {listed(held, MAX_LISTED) or 'all 0'}."] if values else []


def value_lines(result: Assessment | Certificate) -> list[str]:
    """State the intervals on the candidate's value and on the optimal value."""
    lines = []
    whose = "policy" if "look_ahead" in result.inputs else "candidate"
    values = {f"{whose}'s value": result.candidate_value, "optimal value": result.optimal_value}
    claim = f"at {percent(result.confidence)} confidence"
    if result.tail_allowance and (result.tail_index or 0) < SKEWING_INDEX:
        claim = "by a t interval, which does not allow for the tail and can be too narrow here"
    for name, interval in values.items():
        if interval:
            low, high = interval_ends(interval.lower, interval.upper)
            lines.append(f"The {name} lies between {low} and {high}, {claim}.")
    return lines


def tail_sentence(result: Assessment | Certificate) -> str:
    """Say how much of the upper bound is the allowance for the tail of the losses."""
    if not (result.upper and result.tail_allowance):
        return ""
    share = result.tail_allowance / result.upper
    size = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    return f" {size} of the upper bound allows for large losses that the samples may have missed."


def mean_value_sentence(result: Assessment | Certificate) -> str:
    """Say that the mean-value solution's gap is the value of the stochastic solution."""
    if result.inputs.get("candidate") != MEAN_VALUE:
        return ""
    gap = "the first-stage decision's gap" if "look_ahead" in result.inputs else "its gap"
    return (
        f" The candidate is the solution for the mean scenario, so {gap} is the value of the "
        "stochastic solution."
    )


def tree_shape(inputs: Mapping[str, Any], n: int) -> str:
    """Return the branching of a sampled scenario tree, as in "100 x 4 x 4"."""
    return " x ".join(map(str, [n, *inputs["branching"]]))


def policy_sentence(inputs: Mapping[str, Any]) -> str:
    """Describe the policy whose gap was bounded, if there are more than two stages."""
    if not (counts := inputs.get("look_ahead")):
        return ""
    how = f"solves a fresh subtree at each later node (look-ahead {','.join(map(str, counts))})"
    if "policy" in inputs:
        how = f"follows your rule `{inputs['policy']}`, and for what that leaves open {how}"
    return (
        f" The policy begins with the candidate, and then {how}. The first-stage decision itself "
        "is at least as near to optimal as the policy."
    )
