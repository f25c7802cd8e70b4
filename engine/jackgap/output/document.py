"""What is said about a result, apart from where it is shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Table:
    #: The stem of its CSV file, which holds ``records`` at full precision.
    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    records: Sequence[Row]
    #: Too long for a terminal.
    report_only: bool = False
    #: Only for a file or a DataFrame.
    data_only: bool = False

    @property
    def is_shown(self) -> bool:
        return not (self.report_only or self.data_only)


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    #: Draws on an empty matplotlib figure of ``size`` inches.
    draw: Callable[[Any], None]
    size: tuple[float, float] = (6.5, 3.8)


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    tables: Sequence[Table]
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    charts: Sequence[Chart] = field(default_factory=list)
