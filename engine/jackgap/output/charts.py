"""Draw the figures of an assessment, a study, a sweep and a scaling study.

Each function draws on an empty matplotlib figure.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jackgap.output.digits import percent
from jackgap.output.drawing import COLOURS, GUIDE_LINE, label_log_axis, series_style
from jackgap.output.escaping import printable
from jackgap.results import Assessment, Scaling, Study, Sweep

#: The most variables that the chart of a candidate shows.
MAX_BARS = 20


def draw_intervals(result: Assessment, figure: Any) -> None:
    """Draw each estimator's interval on the gap, with its estimate."""
    axes = figure.subplots()
    intervals = list(result.estimators.values())
    rows = range(len(intervals))
    label = f"{percent(result.confidence)} interval"
    axes.barh(
        rows, [interval.upper or 0.0 for interval in intervals], 0.45, color="#9cc7e4", label=label
    )
    axes.plot(
        [interval.estimate for interval in intervals], rows, "o", color=COLOURS[0], label="estimate"
    )
    if result.true_gap is not None:
        axes.axvline(
            result.true_gap, **GUIDE_LINE | {"color": COLOURS[1], "zorder": 3}, label="true gap"
        )
    axes.set_yticks(rows, list(result.estimators))
    axes.set(xlabel="optimality gap", ylim=(len(intervals) - 0.4, -0.6))
    figure.legend(loc="outside upper center", ncols=3)


def draw_candidate(result: Assessment, figure: Any) -> None:
    """Draw the candidate's largest variables as bars."""
    axes = figure.subplots()
    largest = sorted(result.candidate.items(), key=lambda item: -abs(item[1]))[:MAX_BARS]
    largest = [item for item in largest if abs(item[1]) > 1e-9] or largest
    axes.barh(range(len(largest)), [value for _, value in largest], 0.6, color=COLOURS[0])
    axes.set_yticks(range(len(largest)), [printable(name)[:40] for name, _ in largest])
    axes.set(xlabel="value in the candidate", ylim=(max(len(largest), 3) - 0.4, -0.6))


def draw_coverage_function(functions: Mapping[str, Mapping[float, float]], figure: Any) -> None:
    """Draw coverage against the nominal level, in full and enlarged from 0.8 on."""
    whole, corner = figure.subplots(1, 2, width_ratios=(3, 2))
    for axes in (whole, corner):
        axes.plot([0, 1], [0, 1], **GUIDE_LINE, label="nominal")
        for index, (name, function) in enumerate(functions.items()):
            axes.plot(list(function), list(function.values()), **series_style(index), label=name)
        axes.set_xlabel("nominal confidence level")
    lowest = min(min(f[0.8], 0.8) for f in functions.values())
    whole.set(xlim=(0, 1), ylim=(0, 1.02), ylabel="share of runs that cover the true gap")
    corner.set(xlim=(0.79, 1), ylim=(lowest - 0.01, 1.005), title="the upper corner")
    columns = 4 if len(functions) < 4 else 3
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def draw_estimates(result: Study, figure: Any) -> None:
    """Draw a histogram of each estimator's estimates over the runs."""
    axes = figure.subplots()
    low, high = np.quantile(np.concatenate(list(result.estimates.values())), [0.002, 0.998])
    edges = np.linspace(
        low, high if high > low else low + max(abs(low), 1.0), min(10 + result.runs // 25, 61)
    )
    for index, (name, estimates) in enumerate(result.estimates.items()):
        colour = series_style(index)["color"]
        axes.hist(estimates, edges, histtype="step", color=colour, label=name, lw=1.3)
    axes.axvline(result.true_gap, **GUIDE_LINE, label="true gap")
    axes.set(xlabel="estimate of the gap", ylabel="runs")
    axes.legend()


def draw_bias_against_size(result: Sweep, figure: Any) -> None:
    """Draw each estimator's bias against n on logarithmic axes, with its fitted power law."""
    axes = figure.subplots()
    several = len(result.inputs["r"]) > 1
    for index, fit in enumerate(result.fitted_orders):
        studies = [study for study in result.studies if study.inputs["r"] == fit.r]
        sizes = np.array([study.inputs["n"] for study in studies])
        performances = [study.estimators[fit.estimator] for study in studies]
        size_of_bias = np.maximum([abs(measures.bias) for measures in performances], 1e-300)
        label = fit.estimator + (f", r = {fit.r}" if several else "")
        if math.isfinite(fit.order):
            level = np.mean(np.log(size_of_bias) + fit.order * np.log(sizes))
            axes.plot(sizes, np.exp(level) / sizes**fit.order, color=series_style(index)["color"])
        label += f": order {fit.order:.2f}" if math.isfinite(fit.order) else ": no clear order"
        errors = np.nan_to_num([measures.bias_se for measures in performances])
        points = (values[size_of_bias > 1e-300] for values in (sizes, size_of_bias, errors))
        axes.errorbar(*points, ls="", **series_style(index), label=label)
    axes.set(xscale="log", yscale="log", xlabel="sample size n", ylabel="size of the bias")
    label_log_axis(axes.xaxis, result.inputs["n"])
    label_log_axis(axes.yaxis)
    axes.legend()


def draw_scaling(result: Scaling, figure: Any) -> None:
    """Draw the speed-up of strong scaling and the efficiency of weak scaling."""
    strong, weak = figure.subplots(1, 2)
    counts = sorted({case.workers for case in result.cases})
    strong.plot(counts, np.divide(counts, counts[0]), **GUIDE_LINE, label="ideal")
    weak.axhline(1, **GUIDE_LINE)
    for index, per_task in enumerate(dict.fromkeys(case.per_task for case in result.cases)):
        label = f"{per_task:,} per task" if per_task else "default tasks"
        for axes, mode, measure in ((strong, "strong", "speedup"), (weak, "weak", "efficiency")):
            cases = [c for c in result.cases if (c.mode, c.per_task) == (mode, per_task)]
            middle = np.array([getattr(case, measure) for case in cases])
            ends = [[c.seconds / max(c.all_seconds), c.seconds / min(c.all_seconds)] for c in cases]
            spread = np.abs(np.transpose(ends) - 1) * middle
            axes.errorbar(counts, middle, spread, capsize=2, **series_style(index), label=label)
    strong.set(title="Strong scaling: fixed work", ylabel="speed-up")
    weak.set(title="Weak scaling: fixed work per worker", ylabel="efficiency")
    for axes in (strong, weak):
        axes.set(xlabel="workers", xticks=counts, ylim=(0, 1.1 * axes.get_ylim()[1]))
    strong.legend(loc="lower right")
