"""`AssetLayout`, which says where each asset's numbers are in a table."""

from dataclasses import dataclass, field

from jackgap.arrays import Indices


@dataclass
class AssetLayout:
    """The assets of a wide or a long table, and the column of each one's numbers.

    A name may be empty or repeated. That is a fault only if its asset is chosen.
    """

    names: list[str] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    #: In a long table, the asset of each of its rows, or -1.
    row_assets: Indices | None = None
    #: What the headings call the numbers: "prices", "percent" or nothing.
    kind: str | None = None
    #: The headings of the numbers that are used.
    headings: list[str] = field(default_factory=list)
    #: Whether they are CRSP's prices, in which a minus sign marks a quote and 0 a missing price.
    has_crsp_prices: bool = False
    #: Whether --field chose them.
    is_chosen_field: bool = False
    #: A column that may hold dates in a form that we cannot read.
    unparsed_dates: int | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
