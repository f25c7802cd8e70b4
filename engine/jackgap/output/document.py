"""The content of a report, apart from its layout as text or HTML."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

#: One row of a table at full precision, by column name.
TableRecord: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class ReportTable:
    """A table of a report, both as formatted cells and as data."""

    #: The stem of its CSV file, which holds ``records`` at full precision.
    name: str
    title: str
    header: Sequence[str]
    #: The cells as they are shown.
    rows: Sequence[Sequence[str]]
    records: Sequence[TableRecord]
    #: Whether the table is too long for a terminal, and so appears only in the HTML report.
    report_only: bool = False
    #: Whether the table is never shown, and serves only a CSV file or a DataFrame.
    data_only: bool = False

    @property
    def is_shown(self) -> bool:
        """Whether the table appears in the body of every report."""
        return not (self.report_only or self.data_only)


@dataclass(frozen=True)
class Chart:
    """A figure of a report, which is drawn only if it is needed."""

    #: The stem of its PNG and PDF files.
    name: str
    caption: str
    #: Draws on an empty matplotlib figure of ``size`` inches.
    draw: Callable[[Any], None]
    size: tuple[float, float] = (6.5, 3.8)


@dataclass(frozen=True)
class Page:
    """All that a report says about one result."""

    title: str
    #: The sentences that come first, and give the result.
    answer: str
    tables: Sequence[ReportTable]
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
