"""The page of a certificate: the two bounds, the better solution, and how to repeat the run."""

import shlex
from functools import partial
from typing import Any

from jackgap.output.digits import percent, rounded_out, rounded_up, short, significant
from jackgap.output.document import Chart, Page, Row, Table
from jackgap.output.drawing import COLOURS
from jackgap.output.phrases import (
    MOST_LISTED,
    about_the_mean_value,
    about_the_policy,
    about_the_tail,
    candidate_line,
    decision_table,
    tree_of,
    value_lines,
)
from jackgap.output.plain import printable
from jackgap.results import Certificate

POINTS = " basis points a year"
#: A forecast of a smaller gain than this share of the upper bound is not worth a figure.
NOTICEABLE = 0.005


def _limits(result: Certificate) -> tuple[float, float, str]:
    """In the unit that the answer is given in."""
    lower, upper = result.lower_basis_points, result.upper_basis_points
    if lower is None or upper is None:
        return result.lower, result.upper, ""
    return lower, upper, POINTS


def _answer(result: Certificate) -> str:
    lower, upper, unit = _limits(result)
    subject = "This candidate" if "candidate" in result.inputs else "The solution that was found"
    subject = "This policy" if "look_ahead" in result.inputs else subject
    low, high = rounded_out(lower, upper)
    if result.exact and not upper:
        return f"{subject} is optimal. That is exact, to within the solver's tolerance."
    if result.exact:
        return f"{subject} is {significant(upper, 4)}{unit} from optimal. That is exact."
    confidence = percent(result.confidence)
    if not lower:
        return f"With {confidence} confidence, {subject.lower()} is within {high}{unit} of optimal."
    return (
        f"{subject} is between {low} and {high}{unit} from optimal. Each bound holds with "
        f"{confidence} confidence, and both together with {percent(result.joint_confidence)}."
    )


def _verdict(result: Certificate) -> str:
    if (tolerance := result.inputs.get("tolerance")) is None:
        return ""
    return {
        True: f" It is within the tolerance of {tolerance}.",
        False: f" It is not within the tolerance of {tolerance}.",
        None: f" Whether it is within the tolerance of {tolerance} is not clear in this time."
        + " The lower bound counts only the first stage's loss." * ("look_ahead" in result.inputs),
    }[result.within_tolerance]


def _limit_table(result: Certificate) -> Table:
    columns = {"in the objective's units": (result.lower, result.upper)}
    points = result.lower_basis_points, result.upper_basis_points
    if (own := _limits(result))[2]:
        columns["basis points a year"] = own[:2]
    rows = [[name, *rounded_out(*ends, more=1)] for name, ends in columns.items()]
    header = ["", "at least", "at most"]
    if result.exact:
        header, rows = ["", "exactly"], [[k, significant(v, 7)] for k, (v, _) in columns.items()]
    records = [
        {"limit": name, "gap": gap, "basis_points": worth, "confidence": result.confidence}
        for name, gap, worth in zip(
            ("lower", "upper"), (result.lower, result.upper), points, strict=True
        )
    ]
    return Table("limits", "The gap", header, rows, records)


def _changes(result: Certificate) -> list[tuple[str, float, float]]:
    """The decisions that the better solution changes, the largest change first."""
    pairs = [(name, result.candidate[name], new) for name, new in (result.better or {}).items()]
    changed = [pair for pair in pairs if abs(pair[2] - pair[1]) > 1e-9 * max(1, abs(pair[1]))]
    return sorted(changed, key=lambda pair: -abs(pair[2] - pair[1]))


def _change_table(result: Certificate) -> Table:
    """With no better solution it is not shown, and its records change nothing."""
    changes, better = _changes(result), result.better or result.candidate
    rows = [
        [name, short(old, 5), short(new, 5), f"{new - old:+.4g}"]
        for name, old, new in changes[:MOST_LISTED]
    ]
    title = "The optimal solution" if result.exact else "A better solution"
    if len(changes) > MOST_LISTED:
        title += f" (the largest {MOST_LISTED} of {len(changes):,} changes)"
    records: list[Row] = [
        {"name": name, "candidate": old, "better": better[name], "change": better[name] - old}
        for name, old in result.candidate.items()
    ]
    records.sort(key=lambda record: -abs(record["change"]))
    header = ["name", "candidate", "better", "change"]
    return Table("changes", title, header, rows, records, data_only=not result.better)


def _about_the_run(result: Certificate) -> list[str]:
    if not (result.run and result.forecast):
        own, best = (short(v.estimate, 11) for v in (result.candidate_value, result.optimal_value))
        return [f"The candidate's value is {own}, and the optimal value is {best}."]
    run, later, (_, _, unit) = result.run, result.forecast, _limits(result)
    outlook = "More time would hardly lower the upper bound."
    if later.upper < (1 - NOTICEABLE) * result.upper:
        upper = later.upper_basis_points if unit else later.upper
        digits = 2 if later.upper < 0.8 * result.upper else 3
        outlook = (
            f"With --time {later.seconds:g}, the upper bound should come to about "
            f"{rounded_up(upper, digits)}{unit}."
        )
    lines = [outlook] if result.within_tolerance is None else []
    # Beside a better solution, the interval on the optimal value says less than the bounds do.
    lines += value_lines(result)[: 1 if result.better else None]
    is_tree = "branching" in result.inputs
    size = f"a tree of {tree_of(result.inputs, run.n)}" if is_tree else f"{run.n:,} scenarios"
    lines.append(
        f"In {significant(result.seconds, 2)} seconds, the upper bound came from {run.r:,} "
        f"replications of {size} ({run.sampling} sampling, {run.estimator} "
        f"estimator, seed {run.seed})."
    )
    if run.confidence != result.confidence:
        looks = "several looks and " * ("tolerance" in result.inputs)
        lines[-1] += (
            f" It is taken at {percent(round(run.confidence, 6))}, to allow for {looks}values "
            "that are not quite normal."
        )
    lines[-1] += about_the_tail(result)
    return lines


def _draw_limits(result: Certificate, figure: Any) -> None:
    (lower, upper, unit), axes = _limits(result), figure.subplots()
    axes.barh(0, lower, 0.5, color=COLOURS[0], label="shown to be lost")
    axes.barh(0, upper - lower, 0.5, lower, color="#9cc7e4", label="may be lost")
    figure.legend(loc="outside upper center", ncols=2)
    axes.set(xlabel=f"optimality gap{unit and ', in' + unit}", yticks=[], ylim=(-0.5, 0.5))
    axes.set_xlim(0, 1.1 * upper or 1)
    axes.spines["left"].set_visible(False)


def _draw_changes(result: Certificate, figure: Any) -> None:
    axes, changes = figure.subplots(), _changes(result)[:MOST_LISTED]
    for side, label in enumerate(("candidate", "better")):
        places = [k + 0.38 * side - 0.19 for k in range(len(changes))]
        values = [change[1 + side] for change in changes]
        axes.barh(places, values, 0.36, color=("#b0b7c0", COLOURS[0])[side], label=label)
    axes.set_yticks(range(len(changes)), [printable(name)[:40] for name, _, _ in changes])
    axes.set(xlabel="value", ylim=(max(len(changes), 2) - 0.4, -0.6))
    figure.legend(loc="outside upper center", ncols=2)


def certificate_page(result: Certificate) -> Page:
    tables, figures = [_limit_table(result), _change_table(result)], []
    if not result.exact:
        caption = "The dark bar reaches the lower bound, and the light one, if it shows, the upper."
        figures.append(Chart("limits", caption, partial(_draw_limits, result), (6.5, 1.4)))
    remarks = _about_the_run(result)
    if result.better:
        size = 6.5, 1.3 + 0.3 * len(tables[-1].rows)
        caption = "Where the better solution differs most from the candidate."
        figures.append(Chart("changes", caption, partial(_draw_changes, result), size))
    tables.append(decision_table("candidate", result.candidate, report_only=True))
    remarks += [*candidate_line(result.candidate), *result.notes]
    if result.repeat:
        remarks.append(f"To repeat the upper bound: {shlex.join(result.repeat)}")
    title = f"Certificate for {result.inputs['model']}"
    answer = _answer(result) + _verdict(result) + about_the_policy(result.inputs)
    answer += about_the_mean_value(result)
    return Page(title, answer, tables, remarks, result.warnings, figures)
