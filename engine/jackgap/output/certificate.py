"""Build the page of a `Certificate`: its bounds, the better solution, and how to repeat the run."""

import math
import shlex
from functools import partial
from typing import Any

from jackgap.errors import counted
from jackgap.output import foresight, out_of_sample
from jackgap.output.digits import percent, rounded_outwards, rounded_up, short, significant
from jackgap.output.document import Chart, Page, ReportTable, TableRecord
from jackgap.output.drawing import COLOURS
from jackgap.output.escaping import printable
from jackgap.output.out_of_sample import BASIS_POINTS
from jackgap.output.shared_parts import (
    MAX_LISTED,
    candidate_line,
    decision_table,
    mean_value_sentence,
    policy_sentence,
    tail_sentence,
    tree_shape,
    value_lines,
)
from jackgap.results import Certificate

#: A forecast of a smaller gain than this share of the upper bound is not worth a figure.
NOTICEABLE = 0.005
SIDES = ("upper", "lower")


def _bounds(result: Certificate) -> tuple[float, float, str]:
    """Return the two bounds and their unit, which is basis points if the model has them."""
    lower, upper = result.lower_basis_points, result.upper_basis_points
    if lower is None or upper is None:
        return result.lower, result.upper, ""
    return lower, upper, BASIS_POINTS


def _answer(result: Certificate) -> str:
    """State the bounds on the gap in a sentence."""
    lower, upper, unit = _bounds(result)
    subject = "This candidate" if "candidate" in result.inputs else "The solution that was found"
    subject = "This policy" if "look_ahead" in result.inputs else subject
    low, high = rounded_outwards(lower, upper)
    if result.exact and not upper:
        return f"{subject} is optimal. That is exact, to within the solver's tolerance."
    if result.exact:
        return f"{subject} is {significant(upper, 4)}{unit} from optimal. That is exact."
    if not result.run:
        span = f"between {low} and {high}{unit} from" if lower else f"within {high}{unit} of"
        return f"{subject} is {span} optimal. That is certain: it rests on no sample."
    confidence = percent(result.confidence)
    if not lower:
        return f"With {confidence} confidence, {subject.lower()} is within {high}{unit} of optimal."
    return (
        f"{subject} is between {low} and {high}{unit} from optimal. Each bound holds with "
        f"{confidence} confidence, and both together with {percent(result.joint_confidence)}."
    )


def _estimate_sentence(result: Certificate) -> str:
    if result.estimate is None:
        return ""
    unit = _bounds(result)[2]
    estimate = (result.estimate_basis_points if unit else result.estimate) or 0.0
    gap = f"at about {significant(estimate, 2)}{unit}" if estimate else "near 0"
    return f" Most of that is bias: the jackknife puts the gap {gap}, which is no bound."


def progress_line(result: Certificate) -> str:
    """State the bounds so far in a line, to be shown while the work goes on."""
    lower, upper, unit = _bounds(result)
    low, high = rounded_outwards(lower, upper)
    span = f"between {low} and {high}" if lower else f"at most {high}"
    return f"After {significant(result.seconds, 2)} seconds, the gap is {span}{unit}."


def _hindsight_answer(result: Certificate) -> str:
    """State the answer for a model that rests on data, whose own gap is hindsight."""
    (lower, upper, unit), figures = _bounds(result), result.out_of_sample
    gap = significant(upper) if result.exact else " to ".join(rounded_outwards(lower, upper))
    if not figures:
        text = f"In hindsight, this candidate is {gap}{unit} from optimal. That may all be noise."
        return text + _tolerance_sentence(result, "In hindsight, it")
    text = out_of_sample.answer(figures)
    if not (result.exact and math.isclose(result.upper, figures.hindsight, abs_tol=1e-7)):
        text += f" Under the model's own distribution, the gap is {gap}{unit}."
        text += " That comes from the same periods, and so is hindsight too." * figures.is_portfolio
    if tolerance := result.inputs.get("tolerance"):
        verdict = {True: "is", False: "is not", None: "may or may not be"}[result.within_tolerance]
        where = "in hindsight" if figures.is_portfolio else "under that distribution"
        text += f" The gap {where} {verdict} within the tolerance of {tolerance}."
        text += out_of_sample.tolerance_sentence(figures)
    return text


def _tolerance_sentence(result: Certificate, subject: str = "It") -> str:
    """Say whether the gap is within the tolerance, if one was given."""
    if (tolerance := result.inputs.get("tolerance")) is None:
        return ""
    return {
        True: f" {subject} is within the tolerance of {tolerance}.",
        False: f" {subject} is not within the tolerance of {tolerance}.",
        None: f" Whether it is within the tolerance of {tolerance} is not clear in this time."
        + " The lower bound counts only the first stage's loss." * ("look_ahead" in result.inputs),
    }[result.within_tolerance]


def _bounds_table(result: Certificate) -> ReportTable:
    """Tabulate the bounds, in the objective's units and in basis points."""
    columns = {"in the objective's units": (result.lower, result.upper)}
    points = result.lower_basis_points, result.upper_basis_points
    lower, upper, unit = _bounds(result)
    if unit:
        columns["basis points a year"] = lower, upper
    rows = [[name, *rounded_outwards(*ends, more=1)] for name, ends in columns.items()]
    header = ["", "at least", "at most"]
    if result.exact:
        header, rows = ["", "exactly"], [[k, significant(v, 7)] for k, (v, _) in columns.items()]
    records = [
        {"limit": name, "gap": gap, "basis_points": worth, "confidence": result.confidence}
        for name, gap, worth in zip(
            ("lower", "upper"), (result.lower, result.upper), points, strict=True
        )
    ]
    return ReportTable("limits", "The gap", header, rows, records, data_only=result.is_hindsight)


def _changes(result: Certificate) -> list[tuple[str, float, float]]:
    """Return each changed variable's name, old value and new value, the largest change first."""
    pairs = [(name, result.candidate[name], new) for name, new in (result.better or {}).items()]
    changed = [pair for pair in pairs if abs(pair[2] - pair[1]) > 1e-9 * max(1, abs(pair[1]))]
    return sorted(changed, key=lambda pair: -abs(pair[2] - pair[1]))


def _better_label(result: Certificate) -> str:
    return "best in hindsight" if result.is_hindsight else "better"


def _change_table(result: Certificate) -> ReportTable:
    """Tabulate how the better solution differs from the candidate.

    Without a better solution the table is not shown, and all changes in its records are 0.
    """
    changes, better = _changes(result), result.better or result.candidate
    rows = [
        [name, short(old, 5), short(new, 5), f"{new - old:+.4g}"]
        for name, old, new in changes[:MAX_LISTED]
    ]
    title = "The optimal solution" if result.exact else "A better solution"
    title = "The best solution in hindsight" if result.is_hindsight else title
    if len(changes) > MAX_LISTED:
        title += f" (the largest {MAX_LISTED} of {len(changes):,} changes)"
    records: list[TableRecord] = [
        {"name": name, "candidate": old, "better": better[name], "change": better[name] - old}
        for name, old in result.candidate.items()
    ]
    records.sort(key=lambda record: -abs(record["change"]))
    header = ["name", "candidate", _better_label(result), "change"]
    if shown := result.out_of_sample and result.out_of_sample.better:
        header.append("better out of sample")
        rows = [[*row, short(shown[row[0]], 5)] for row in rows]
        records = [record | {"out_of_sample": shown[record["name"]]} for record in records]
    return ReportTable("changes", title, header, rows, records, data_only=not result.better)


def _run_remarks(result: Certificate) -> list[str]:
    """Say what more time would give, what the objective values are, and how the bound arose."""
    if not (result.run or result.exact):
        ends = result.optimal_value.lower, result.optimal_value.upper
        value, low, high = (short(v, 8) for v in (result.candidate_value.estimate, *ends))
        return [
            f"The candidate's value is {value}. When the solve of all the scenarios was stopped, "
            f"the optimal value was proven to lie between {low} and {high}. More --time "
            "would bring the two together."
        ]
    if not (result.run and result.forecast):
        value, best = (
            short(v.estimate, 11) for v in (result.candidate_value, result.optimal_value)
        )
        return [f"The candidate's value is {value}, and the optimal value is {best}."]
    run, later, (_, _, unit) = result.run, result.forecast, _bounds(result)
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
    size = (
        f"a tree of {tree_shape(result.inputs, run.n)}" if is_tree else counted(run.n, "scenario")
    )
    lines.append(
        f"In {significant(result.seconds, 2)} seconds, the upper bound came from {run.r:,} "
        f"replications of {size} ({run.sampling} sampling, {run.estimator} "
        f"estimator, seed {run.seed})."
    )
    if run.confidence != result.confidence:
        lines[-1] += (
            f" It is taken at {percent(round(run.confidence, 6))}, to allow for the other rounds "
            "and for values that are not quite normal."
        )
    if run.control_size:
        lines[-1] += f" Each had a control sample of {run.control_size:,} more."
    lines[-1] += tail_sentence(result)
    return lines


def _draw_bounds(result: Certificate, figure: Any) -> None:
    """Draw the two bounds as one bar of two shades."""
    (lower, upper, unit), axes = _bounds(result), figure.subplots()
    axes.barh(0, lower, 0.5, color=COLOURS[0], label="shown to be lost")
    axes.barh(0, upper - lower, 0.5, lower, color="#9cc7e4", label="may be lost")
    figure.legend(loc="outside upper center", ncols=2)
    axes.set(xlabel=f"optimality gap{unit and ', in' + unit}", yticks=[], ylim=(-0.5, 0.5))
    axes.set_xlim(0, 1.1 * upper or 1)
    axes.spines["left"].set_visible(False)


def _draw_rounds(result: Certificate, figure: Any) -> None:
    """Draw both bounds against time, as steps."""
    from matplotlib.ticker import LogLocator

    (_, upper, unit), axes = _bounds(result), figure.subplots()
    # Over the range of a gap, basis points are all but proportional to it.
    scale = upper / result.upper if result.upper else 1.0
    seconds = [*(each.seconds for each in result.rounds), 1.15 * result.seconds]
    sides = {side: [scale * getattr(each, side) for each in result.rounds] for side in SIDES}
    for (side, values), colour in zip(sides.items(), COLOURS, strict=False):
        style = {"where": "post", "marker": "o", "markevery": slice(-1), "clip_on": False}
        axes.step(seconds, [*values, values[-1]], color=colour, label=f"{side} bound", **style)
    if (tops := [top for top in sides["upper"] if top > 0]) and max(tops) > 20 * min(tops):
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(min(tops))), linscale=0.4)
    axes.set(xscale="log", xlabel="seconds", ylabel=f"optimality gap{unit and ', in' + unit}")
    axes.set_ylim(bottom=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.6g}")
        axis.set_minor_formatter("")
    steps = (1, 2, 5) if seconds[-1] < 100 * seconds[0] else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    figure.legend(loc="outside upper center", ncols=2)


def _draw_changes(result: Certificate, figure: Any) -> None:
    """Draw the candidate beside the better solution, where they differ most."""
    axes, changes = figure.subplots(), _changes(result)[:MAX_LISTED]
    for side, label in enumerate(("candidate", _better_label(result))):
        places = [k + 0.38 * side - 0.19 for k in range(len(changes))]
        values = [change[1 + side] for change in changes]
        axes.barh(places, values, 0.36, color=("#b0b7c0", COLOURS[0])[side], label=label)
    axes.set_yticks(range(len(changes)), [printable(name)[:40] for name, _, _ in changes])
    axes.set(xlabel="value", ylim=(max(len(changes), 2) - 0.4, -0.6))
    figure.legend(loc="outside upper center", ncols=2)


def certificate_page(result: Certificate) -> Page:
    """Build the page of a `Certificate`."""
    tables, figures = [_bounds_table(result), changes := _change_table(result)], []
    remarks, notes = list[str](), result.notes
    if result.is_hindsight:
        # How closely the model's own gap was sampled matters little beside the noise of the data.
        notes = [note for note in notes if note.code not in ("lower-bound", "rare-events", "time")]
        answer = _hindsight_answer(result)
    else:
        remarks += _run_remarks(result)
        answer = _answer(result) + _estimate_sentence(result) + _tolerance_sentence(result)
        answer += policy_sentence(result.inputs)
    if history := result.out_of_sample:
        tables.insert(1, out_of_sample.table(history))
        figures += out_of_sample.charts(history)
        remarks.append(out_of_sample.method_line(history))
    elif not (result.exact or result.is_hindsight):
        caption = "The dark bar reaches the lower bound, and the light one, if it shows, the upper."
        figures.append(Chart("limits", caption, partial(_draw_bounds, result), (6.5, 1.4)))
    if len(result.rounds) > 1 and not result.is_hindsight:
        caption = "The two bounds against time. Each dot is the answer after a round."
        figures.append(Chart("rounds", caption, partial(_draw_rounds, result), (6.5, 3.2)))
    if result.better:
        size = 6.5, 1.3 + 0.3 * len(changes.rows)
        which = "best solution in hindsight" if result.is_hindsight else "better solution"
        caption = f"Where the {which} differs most from the candidate."
        figures.append(Chart("changes", caption, partial(_draw_changes, result), size))
    if result.scenarios:
        tables.append(foresight.scenario_table(result))
        figures.append(foresight.scenario_chart(result))
    tables.append(decision_table("candidate", result.candidate, report_only=True))
    remarks += [*candidate_line(result.candidate), *notes]
    if result.repeat:
        whose = " under the model's own distribution" * result.is_hindsight
        remarks.append(f"To repeat the upper bound{whose}: {shlex.join(result.repeat)}")
    if result.run and result.run.stopped:
        remarks.append(
            f"The clock stopped a solve in {result.run.stopped:,} of the replications, and proven "
            "bounds were used. So a repeat is not exact: it may take far longer, and be lower."
        )
    title = f"Certificate for {result.inputs['model']}"
    answer += mean_value_sentence(result) + foresight.evpi_sentence(result)
    return Page(title, answer, tables, remarks, result.warnings, figures)
