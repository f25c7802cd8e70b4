"""Tables and sentences that several kinds of page share."""

from collections.abc import Mapping

from jackgap.errors import listed
from jackgap.output.digits import enclosing, percent, short
from jackgap.output.document import Table
from jackgap.results import MEAN_VALUE, Assessment, Certificate

MOST_LISTED = 12


def decision_table(name: str, values: Mapping[str, float], *, report_only: bool) -> Table:
    rows = [[key, short(value, 7)] for key, value in values.items() if abs(value) > 1e-9]
    title = name.capitalize() + (" (the rest are 0)" if len(rows) < len(values) else "")
    records = [{"name": key, "value": value} for key, value in values.items()]
    return Table(name, title, ["name", "value"], rows, records, report_only)


def candidate_line(values: Mapping[str, float]) -> list[str]:
    held = [f"{name} = {short(value, 4)}" for name, value in values.items() if abs(value) > 1e-9]
    return [f"Candidate: {listed(held, MOST_LISTED) or 'all 0'}."] if values else []


def value_lines(result: Assessment | Certificate) -> list[str]:
    lines = []
    values = {"candidate's value": result.candidate_value, "optimal value": result.optimal_value}
    for name, limits in values.items():
        if limits:
            low, high = enclosing(limits.lower, limits.upper)
            lines.append(
                f"The {name} lies between {low} and {high}, at {percent(result.confidence)} "
                "confidence."
            )
    return lines


def about_the_mean_value(result: Assessment | Certificate) -> str:
    if result.inputs.get("candidate") != MEAN_VALUE:
        return ""
    return (
        " The candidate is the solution for the mean scenario, so its gap is the value of the "
        "stochastic solution."
    )
