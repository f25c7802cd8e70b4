"""Draw charts with matplotlib, in one style that is colour-blind safe and readable in grey."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jackgap.output.document import Chart

#: The colours of successive series.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444", "#999933")
#: The markers of successive series.
MARKERS = "os^Dv<>P"
#: The style of a reference line, such as the true gap.
GUIDE_LINE: dict[str, Any] = {"color": "#777777", "linestyle": "--", "linewidth": 1, "zorder": 1}
#: The matplotlib settings of every figure.
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    # A name such as $x^$ is text, not mathematics.
    "text.parse_math": False,
}


def series_style(index: int) -> dict[str, Any]:
    """Return the colour and the marker of a figure's series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def label_log_axis(axis: Any, ticks: Any = None) -> None:
    """Label a logarithmic axis without mathematical text, at ``ticks`` or at the powers of ten."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    if ticks is not None:
        axis.set_ticks(list(ticks))
        axis.set_ticks([], minor=True)
    elif max(ends := axis.get_view_interval()) < 300 * min(ends):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


@contextmanager
def _draw(chart: Chart) -> Iterator[Any]:
    """Draw a chart on a new figure, and keep the style in force while it is saved."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure)
        yield figure


def save_chart(chart: Chart, folder: Path) -> Path:
    """Write a chart as PDF and PNG, and return the PNG's path."""
    with _draw(chart) as figure:
        figure.savefig(folder / f"{chart.name}.pdf", metadata={"CreationDate": None})
        figure.savefig(folder / f"{chart.name}.png")
    return folder / f"{chart.name}.png"


def chart_image(chart: Chart) -> bytes:
    """Return a chart as a PNG for the screen."""
    with _draw(chart) as figure, io.BytesIO() as image:
        figure.savefig(image, format="png", dpi=160)
        return image.getvalue()
