"""Match names to a portfolio's assets, including the many names that brokers give to cash."""

import re
from collections.abc import Sequence

from jackgap.errors import InputError
from jackgap.inputs.decisions import DecisionNames
from jackgap.inputs.names import tidy
from jackgap.models.interface import LastPrices
from jackgap.models.portfolio.weights import AUXILIARY_NAMES, CASH

#: How statements describe a fund or an account into which uninvested money is swept.
SWEEP = re.compile(r".*\b(money market|sweep|deposit program)\b.*", re.IGNORECASE)
#: How statements name uninvested money. Fidelity puts two stars after its sweep fund.
CASH_ROW = re.compile(
    r"\W*((usd|eur|gbp|chf|free|settled|total) )?(cash|liquidit\w+|bargeld|barbestand|"
    r"efectivo|caixa|pending activity|\u73b0\u91d1|\u73fe\u91d1)\b.*|\w+\*\*|" + SWEEP.pattern,
    re.IGNORECASE,
)


class AssetNames(DecisionNames):
    """A portfolio's asset names, with the last prices at which numbers of shares are valued."""

    def __init__(self, names: Sequence[str], last_prices: LastPrices | None) -> None:
        # A solution saved under another objective may list an auxiliary variable; accept it.
        super().__init__(names, "asset", AUXILIARY_NAMES, AUXILIARY_NAMES)
        self.last_prices = last_prices
        #: The position of the riskless asset, or -1 without one.
        self.cash = -1 if (cash := self.find(CASH)) is None else cash

    def index(self, name: object, place: str) -> int:
        """Return an asset's position, taking any name for uninvested money as the cash asset."""
        if self.find(name) is not None or not CASH_ROW.fullmatch(tidy(name)):
            return super().index(name, place)
        if self.cash < 0:
            raise InputError(
                f"{place}: {tidy(name)!r} is cash, which is no asset of this portfolio. Add it "
                "with --cash RATE, or remove the row."
            )
        return self.cash
