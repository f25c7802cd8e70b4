"""Find a table's rows of headings, and recognise the headings of price quotes in many languages."""

import re
import unicodedata
from functools import lru_cache

from jackgap.inputs.names import tidy
from jackgap.inputs.tables.blocks import DATE_HEADING, DataBlock

#: The fields of a quote, as `heading_key` spells them. Those that can stand for an asset come best
#: first.
ADJUSTED_FIELDS = ["adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjusted", "adjprice"]
CLOSE_FIELDS = """
    close closelast closeprice closingprice pxlast lastprice last schlusskurs schluss zuletzt
    fechamento cierre ultimo cloture dernier chiusura zamkniecie price prc mthprc dlyprc
""".split()
OTHER_FIELDS = """
    open high low volume vol dividends stocksplits capitalgains change repaired adjopen adjhigh
    adjlow adjvolume openint marketcap vwap erster eroffnung eroffn hoch tief volumen abertura
    apertura maxima minima maximo minimo ouverture otwarcie najwyzszy najnizszy wolumen
""".split()
PRICE_FIELDS = [*ADJUSTED_FIELDS, *CLOSE_FIELDS]
FIELDS = {*PRICE_FIELDS, *OTHER_FIELDS}
#: CRSP gives a price a minus sign if it is the middle of a quote.
CRSP_PRICES = ("prc", "altprc", "mthprc", "dlyprc")
PERCENT_HEADING = re.compile(
    r"[(\[](in )?(%|percent|pct)[)\]]|(?<![\d ]) ?%$|[_ ](pct|percent)$", re.IGNORECASE
)
#: A heading that is one of these words, and no more, names a part of a date.
CALENDAR_WORDS = """
    date datum data fecha time datetime timestamp year yr fy jahr ano annee anno quarter month
    monat mes mois week day tag dia jour
""".split()
#: Parts of headings that suggest a field, in the order in which they are tried. They only choose
#: among columns that the numbers have shown to be one quote, so a missing word costs an option.
ROLES = {
    "": r"prev|prior|vortag|anterior|veille|preced|52|avg|average|vwap|settle|bid|ask|chang|%|"
    r"昨|前收|前日|전일|涨|漲|平均|пред|önceki",
    "volume": r"volum|wolumen|\bvol\b|turnover|umsatz|market.?(cap|val)|hacim|"
    r"成交(量|额|額|金額|股數)|市值|出来高|売買高|時価総額|거래량|거래대금|объ[её]м|حجم|khối|"
    r"net.?assets|outstanding|\baum\b|fund.?size|patrim|純資産|规模|순자산",
    "open": r"open|eröffn|erster|abert|apert|ouvert|otwar|açılış|开盘|開盤|始値|시가|откр",
    "high": r"high|hoch|m[aá]x|haut|najwy|yüksek|高|고가|макс",
    "low": r"\blow|tief|m[ií]n|\bbas\b|najni|düşük|低|安値|저가|мин",
    "adjusted": r"adj|ajust|aggiust|rettific|berichtig|bereinig|angepass|aangepast|justera|"
    r"复权|復權|還原|调整|調整|수정|скорр|düzelt|điều chỉnh|reinvest|再投資",
    "close": r"clos|last|price|schluss|zuletzt|fecham|fecho|cierre|[uú]ltimo|cl[oô]ture|dernier|"
    r"chiusura|\bslot|laatste|zamkni|ostatni|kapan|şimdi|stäng|senaste|slut|luk|siste|päätös|"
    r"záró|závěr|închidere|κλείσ|закр|цена|收盘|收盤|收市|終値|종가|إغلاق|اغلاق|"
    r"اخر سعر|סגירה|נעילה|پایانی|ปิด|ล่าสุด|đóng cửa|lần cuối|penutupan|terakhir|बंद|"
    r"\bnav\b|net.?asset.?val|rücknahme|liquidative|\bquota|fiyat|基準価[額格]|单位净值|기준가",
}


@lru_cache(maxsize=1024)
def field_role(heading: str) -> str:
    """Return the quote field that a heading suggests (a key of `ROLES`), or "" if none."""
    text = unicodedata.normalize("NFKC", heading).replace("_", " ")
    roles = [role for role, words in ROLES.items() if re.search(words, text, re.IGNORECASE)]
    # An adjusted high brackets no plain close.
    is_adjusted_other = "adjusted" in roles and roles[0] in ("open", "high", "low")
    return roles[0] if roles and not is_adjusted_other else ""


@lru_cache(maxsize=2**14)
def heading_key(heading: str) -> str:
    """Reduce a heading to its lower-case Latin letters, for comparison."""
    return re.sub(r"[^a-z]", "", unicodedata.normalize("NFKD", heading).lower())


def heading_rows(block: DataBlock, numeric: list[int], width: int) -> list[list[str]]:
    """Return the rows that name the numeric columns. Except in quotes, the last has the assets."""
    levels = [_align_headings(block, row, width) for row in block.above[-5:]]
    levels = [
        level
        for level in levels
        if sum(bool(level[k]) for k in numeric) >= max(1, len(numeric) / 8)
    ]

    def names(level: list[str]) -> list[str]:
        return [level[column] for column in numeric]

    # Bloomberg and others repeat one field, in one or two spellings, under every asset's name.
    while len(levels) > 2 and len(set(names(levels[-2]))) == 1 and all(names(levels[-3])):
        del levels[-2]
    if len(levels) > 1 and not any(heading_key(heading) in FIELDS for heading in levels[-1]):
        above, last = names(levels[-2]), names(levels[-1])
        label = "" if block.date_column is None else levels[-1][block.date_column]
        heads_dates = label and DATE_HEADING.fullmatch(label)
        is_units = len(set(last)) < len(last) and (len(set(last)) == 1 or not heads_dates)
        if is_units and all(above) and len(set(above)) == len(above):
            levels[-2:] = levels[-1], levels[-2]
    return levels


def _align_headings(block: DataBlock, row: int, width: int) -> list[str]:
    """Pad a row of headings to the table's width, shifting it if it lacks the first one.

    R, and Kenneth French's text files, give the first column no heading at all.
    """
    cells, dates = [tidy(cell) for cell in block.grid.rows[row]], block.date_column
    if dates is not None and len(cells) + 1 == width == len(block.grid.rows[block.rows[0]]):
        heads_dates = [bool(cell and DATE_HEADING.fullmatch(cell)) for cell in cells]
        if cells[0] and (heads_dates[dates - 1] if dates else not heads_dates[0]):
            return ["", *cells]
    return cells + [""] * (width - len(cells))
