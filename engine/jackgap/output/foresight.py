"""The parts of a certificate's page on foresight: the EVPI, and each scenario's objective."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from jackgap.output.digits import ABSENT, percent, rounded_outwards, short, significant
from jackgap.output.document import Chart, ReportTable
from jackgap.output.drawing import COLOURS
from jackgap.output.escaping import printable
from jackgap.output.shared_parts import MAX_LISTED
from jackgap.results import Certificate, ScenarioCosts

#: A longer list is drawn as distributions, and not scenario by scenario.
MOST_DRAWN = 30
#: The probability at each end of a distribution that may lie outside the figure.
UNDRAWN = 0.001
#: The colour, the marker and its size for each column.
STYLES = {
    "candidate": (COLOURS[1], "s", 10),
    "best": (COLOURS[0], "o", 7),
    "foresight": ("#333333", "|", 14),
}


def evpi_sentence(result: Certificate) -> str:
    """State the expected value of perfect information, if it was found."""
    if not (evpi := result.evpi):
        return ""
    subject = " The expected value of perfect information is"
    if evpi.exact:
        return f"{subject} {significant(evpi.estimate, 4)}."
    low, high = rounded_outwards(evpi.lower, evpi.upper)
    if evpi.confidence == 1:
        return f"{subject} between {low} and {high}, which is certain too."
    return (
        f"{subject} about {significant(evpi.estimate)}. It is at least {low} and at most {high}, "
        f"each with {percent(evpi.confidence)} confidence."
    )


def _labels(result: Certificate) -> dict[str, str]:
    """Name the columns that are shown. The best solution is left out if it is the candidate."""
    best = {"best": "optimum" if result.exact else "better solution"} if result.better else {}
    is_optimal = result.exact and not best
    return {"candidate": "optimum" if is_optimal else "candidate", **best, "foresight": "foresight"}


def _most_regretted(result: Certificate, count: int) -> list[ScenarioCosts]:
    """Return all the scenarios in their order, or so many in which the candidate loses most."""
    if len(result.scenarios) <= count:
        return result.scenarios
    return sorted(result.scenarios, key=lambda each: -abs(each.candidate - each.foresight))[:count]


def scenario_table(result: Certificate) -> ReportTable:
    """Tabulate each scenario's objective. A terminal shows it only beside the EVPI."""
    labels, shown = _labels(result), _most_regretted(result, MAX_LISTED)
    rows = [
        [each.name, short(each.probability, 4)]
        + [ABSENT if (value := getattr(each, key)) is None else short(value, 7) for key in labels]
        for each in shown
    ]
    title = "The objective in each scenario"
    if len(shown) < len(result.scenarios):
        title += f" (the {len(shown)} of {len(result.scenarios):,} where foresight gains most)"
    header, records = ["scenario", "probability", *labels.values()], map(asdict, result.scenarios)
    return ReportTable("scenarios", title, header, rows, list(records), report_only=not result.evpi)


def scenario_chart(result: Certificate) -> Chart:
    """Plot what `scenario_table` holds."""
    if (count := len(result.scenarios)) > MOST_DRAWN:
        caption = "The distribution of the objective over the scenarios, but for its extremes."
        return Chart("scenarios", caption, partial(_draw_distributions, result))
    caption = "The objective in each scenario, whose probability is in brackets."
    return Chart("scenarios", caption, partial(_draw_each, result), (6.5, 1.4 + 0.25 * count))


def _draw_each(result: Certificate, figure: Any) -> None:
    axes, scenarios = figure.subplots(), result.scenarios
    for key, label in _labels(result).items():
        colour, marker, size = STYLES[key]
        values = [getattr(each, key) for each in scenarios]
        style = {"color": colour, "markersize": size, "markeredgewidth": 2}
        axes.plot(values, range(len(values)), marker, label=label, **style)
    names = [f"{printable(each.name)[:30]} ({short(each.probability, 2)})" for each in scenarios]
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="objective", ylim=(len(names) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    figure.legend(loc="outside upper center", ncols=3)


def _draw_distributions(result: Certificate, figure: Any) -> None:
    axes, ends = figure.subplots(), list[float]()
    for key, label in _labels(result).items():
        known = [each for each in result.scenarios if getattr(each, key) is not None]
        if values := [getattr(each, key) for each in known]:
            weights = [each.probability for each in known]
            axes.ecdf(values, weights, color=STYLES[key][0], label=label)
            order = np.argsort(values)
            shares = np.cumsum(np.take(weights, order)) / sum(weights)
            ends += np.take(values, order)[np.searchsorted(shares, [UNDRAWN, 1 - UNDRAWN])].tolist()
    margin = (max(ends) - min(ends)) / 20 or 1.0
    axes.set(xlabel="objective", xlim=(min(ends) - margin, max(ends) + margin))
    axes.set(ylabel="probability of at most this", ylim=(-0.02, 1.02))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    figure.legend(loc="outside upper center", ncols=3)
