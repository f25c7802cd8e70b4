"""Build the page of a `Reproduction`, with the paper's table and figures."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jackgap.output import charts
from jackgap.output.digits import ABSENT, short, significant, with_error
from jackgap.output.document import Chart, Page, ReportTable, TableRecord
from jackgap.output.drawing import COLOURS, series_style
from jackgap.output.measures import MEASURES, coverage_table
from jackgap.output.paper.printed import TABLE_3_ASSETS
from jackgap.results import Reproduction

#: The label of each part of the interval's width, in Figure 1.
WIDTH_PARTS = {"true_gap": "true gap", "bias": "bias", "sampling_error": "sampling error"}
#: The title of each measure's panel, in Figure 2.
PANELS = {
    "mse": "(a) Mean squared error",
    "mse_minus": "(b) Its part from below the true gap",
    "mse_plus": "(c) Its part from above the true gap",
    "below": "(d) Share of estimates below the true gap",
}


def _draw_figure_1(rows: Sequence[TableRecord], figure: Any) -> None:
    """Draw the MRP interval's mean width at each n, as true gap, bias and sampling error."""
    axes, bottom = figure.subplots(), np.zeros(len(rows))
    styles = [(COLOURS[6], ""), (COLOURS[1], "//"), (COLOURS[5], "")]
    for (key, label), (colour, hatch) in zip(WIDTH_PARTS.items(), styles, strict=True):
        heights = [row[key] for row in rows]
        sizes = [str(row["n"]) for row in rows]
        axes.bar(sizes, heights, 0.55, bottom, color=colour, hatch=hatch, ec="white", label=label)
        bottom += heights
    axes.set(xlabel="sample size n", ylabel="mean width of the 95% interval")
    axes.grid(visible=False, axis="x")
    axes.legend(reverse=True)


def _draw_figure_2(rows: Sequence[TableRecord], figure: Any) -> None:
    """Draw the adaptive estimator's errors against beta, beside those of MRP and the jackknife."""
    panels = figure.subplots(2, 2, sharex=True)
    fixed, adaptive = rows[:2], rows[2:]
    for axes, (key, title) in zip(panels.flat, PANELS.items(), strict=True):
        for index, row in enumerate(fixed):
            style = {"color": COLOURS[index], "linestyle": ("--", "-.")[index]}
            axes.axhline(row[key], **style, label=row["estimator"])
        betas, heights, errors = ([row[k] for row in adaptive] for k in ("beta", key, f"{key}_se"))
        axes.errorbar(betas, heights, errors, capsize=2, **series_style(2), label="adaptive")
        top = 1.1 * axes.get_ylim()[1]
        axes.set(ylim=(-0.03 * top, top), xlabel="beta" if axes in panels[1] else None)
        axes.set_title(title, pad=14)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _table_3(records: Sequence[TableRecord]) -> ReportTable:
    """Format Table 3, the mean solution of the sample problems at each n."""
    keys = (*TABLE_3_ASSETS, "distance", "mse", "nonzeros")
    forms = {key: ".2f" if key == "nonzeros" else ".3f" for key in keys}
    rows = [
        [str(record["n"]), record["source"]]
        + [format(record[k], forms[k]) if k in record else ABSENT for k in keys]
        for record in records
    ]
    title = "Table 3: the mean solution of sample problems (no penalty)"
    return ReportTable("table3", title, ["n", "source", *keys], rows, records)


def reproduction_page(result: Reproduction) -> Page:
    """Build the page of a `Reproduction`."""
    data = result.tables
    numbers = [
        [row["quantity"], with_error(row["ours"], row["ours_se"]), short(row["paper"])]
        for row in data["comparison"]
    ]
    numbers[0][1] = short(data["comparison"][0]["ours"], 8)
    widths = [
        [str(row["n"]), *(significant(row[key]) for key in (*WIDTH_PARTS, "width"))]
        for row in data["figure1"]
    ]
    keys = (*PANELS, "coverage")
    errors = [
        [row["estimator"], significant(row["beta"])]
        + [with_error(row[k], row[f"{k}_se"]) for k in keys]
        for row in data["figure2"]
    ]
    labels = list(data["figure3"][0])[1:]
    curves = {label: {row["level"]: row[label] for row in data["figure3"]} for label in labels}

    def table(
        name: str, title: str, header: list[str], rows: Any, long: bool = False
    ) -> ReportTable:
        return ReportTable(name, title, header, rows, data[name], report_only=long)

    measures = [MEASURES[key] for key in keys]
    tables = [
        table("comparison", "Figures in the text", ["quantity", "ours (s.e.)", "paper"], numbers),
        _table_3(data["table3"]),
        table(
            "figure1", "Figure 1: the width of mrp", ["n", *WIDTH_PARTS.values(), "width"], widths
        ),
        table(
            "figure2", "Figure 2: errors at n = 100", ["estimator", "beta", *measures], errors, True
        ),
        coverage_table("figure3", "Figure 3: the coverage function", curves),
    ]
    figures = [
        Chart(
            "figure1",
            "Figure 1. The mean width of the interval of mrp, split into its three causes "
            "(r = 40).",
            partial(_draw_figure_1, data["figure1"]),
            (4.8, 3.4),
        ),
        Chart(
            "figure2",
            "Figure 2. The error of each estimate of the gap (n = 100, r = 40). Bars are standard "
            "errors.",
            partial(_draw_figure_2, data["figure2"]),
            (6.8, 5.4),
        ),
        Chart(
            "figure3",
            "Figure 3. Coverage at each nominal level (n = 100, r = 40).",
            partial(charts.draw_coverage_function, curves),
            (7.2, 4.2),
        ),
    ]
    mrp, jackknife = data["figure2"][:2]
    answer = (
        f"Over {result.inputs['runs']:,} runs, bias is {mrp['bias'] / mrp['mean_upper']:.0%} of "
        "the MRP bound's width, and the jackknife cuts the mean squared error from "
        f"{significant(mrp['mse'], 2)} to {significant(jackknife['mse'], 2)}."
    )
    remarks = [*result.notes, f"Seed {result.inputs['seed']}. Digest {result.digest}."]
    title = "Partani, Morton and Popova (2006), reproduced"
    return Page(title, answer, tables, remarks, result.warnings, figures)
