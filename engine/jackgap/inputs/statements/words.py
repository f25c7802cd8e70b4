"""Patterns for the headings and labels of brokers' statements, in several languages.

They only suggest what a row or a column is. The numbers must bear it out.
"""

import re

#: What a heading suggests. The first that fits holds.
ROLES = {
    "other": r"cost|book|basis|gain|loss|p\W?[ln&]+l?\b|profit|ch(a)?ng|purchase|paid|price|"
    r"invested|yield|begin|start|prior|previous|"
    r"\bpar\b|face|unreal|benchmark|target|einstand|kauf|gewinn|revient|損益|盈亏|成本|取得|매입",
    "percent": r"%|percent|\bpct|weight|allocation",
    "value": r"valu|\bval\b|\bmv\b|wert\b|valeur|valor|waarde|värde|verdi|wartość|市值|評価額|"
    r"평가금액|стоимость",
    "shares": r"shares|quanti|\bqty|units|^position$|stück|\bstk|anzahl|anteile|nominal|bestand|"
    r"cantidad|aantal|antal|ilość|adet|数量|股数|株数|수량|кол-?(во|ичество)",
}
TOTAL = re.compile(
    r"total|\bsum(me|ma)?\b|gesamt|totaal|razem|合计|合計|总计|합계|итого", re.IGNORECASE
)
#: The worth of a whole account, as opposed to a total of fees, of trades or of one section.
ACCOUNT_VALUE = re.compile(
    r"\W*(total |ending |current )?(net (asset|account|liquidat(ion|ing)) value|"
    r"(account|portfolio) (value|total)|total (market )?value|grand total|depotwert|gesamtwert)\W*",
    re.IGNORECASE,
)
#: A balance of cash, as opposed to what may be withdrawn, borrowed or was paid.
CASH_BALANCE = re.compile(
    r"\W*((usd|eur|gbp|chf|total|ending) ?)?(cash|bargeld|barbestand|verrechnungskonto)"
    r"( ?balance|( and| &) (cash )?(equivalents|investments|sweep( \w+)?))?( ?\(?[a-z]{3}\)?)?\W*",
    re.IGNORECASE,
)
#: A title or a status under which rows are no holdings.
NOT_HELD = re.compile(
    r"\W*(closed|sold|reali[sz]ed|watch ?list|(open |pending |working )?orders)\b", re.IGNORECASE
)
#: A title or a side of short positions. Under a heading such as "term", the word means otherwise.
SHORT = re.compile(r"\W*short( (positions?|holdings|stocks?|sales?))?\W*", re.IGNORECASE)
SIDE = re.compile(r"side|l/s|long\W*short|direction|position", re.IGNORECASE)
#: A heading of the day of a row's values, which may also be the day on which a lot was bought.
DAY = re.compile(r"((report|value|valuation|statement) ?)?date|as.?of( date)?|datum", re.IGNORECASE)
PRICE_PAID = re.compile(r"\bav(era)?ge?|cost|paid|purchase|einstand|kauf", re.IGNORECASE)
LOT = re.compile(r"(tax |open )?lots?", re.IGNORECASE)
TRADE = re.compile(
    r"(you )?(buy|sell|bought|sold|(ver)?kauf|achat|vente|compra|venta|venda)", re.IGNORECASE
)
TRADE_HEADINGS = re.compile(r"trade date|transaction", re.IGNORECASE)
PURCHASE = re.compile(r"(you )?(buy|bought|kauf|achat|compra)", re.IGNORECASE)
VALUED_NOW = re.compile(r"(current|last) price|(current|market) value", re.IGNORECASE)
CURRENCY_SIGN = re.compile("[$\u00a3\u00a5\u20a0-\u20bf]|\\b[A-Z]{3}\\b")
CURRENCIES = {"USD", "EUR", "GBP", "CHF", "JPY", "CAD"}
IN_A_CURRENCY = re.compile(rf"local|base|currency|{'|'.join(CURRENCIES)}", re.IGNORECASE)


def column_role(heading: str) -> str:
    """Return the key of `ROLES` that a heading suggests, or "" if none does."""
    return next((role for role, words in ROLES.items() if re.search(words, heading, re.I)), "")
