"""Reading a broker's statement as the candidate's weights."""

import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.inputs.candidates import read_candidate
from support import ROOT, model_of, write

CASES = ROOT / "tests" / "tables"
MODEL = model_of(CASES / "base.csv")
LAST = pd.read_csv(CASES / "base.csv", index_col=0).iloc[-1]


def weights(given, model=MODEL):
    return read_candidate(
        model, given if hasattr(given, "shape") else str(given), by_position=False
    )[0]


def foreign(separator, mark):
    """Shares, the price paid, the cost, the last price and the value, under unknown headings."""
    rows = ["ვინ,ა,ბ,გ,დ,ე"]
    for name, value, paid in (("AAA", 5000, 31.5), ("BBB", 3000, 12), ("CCC", 2000, 240)):
        shares = value / LAST[name]
        rows.append(f"{name},{shares:.4f},{paid},{shares * paid:.2f},{LAST[name]},{value:.2f}")
    return "\n".join([*rows, "სულ,,,,,10000.00"]).replace(",", separator).replace(".", mark)


STATEMENTS = {
    "titles, blanks and a total": """"Positions for account ...123 as of 04:00 PM ET, 2024/01/31"

"Symbol","Description","Qty (Quantity)","Price","Price Chng % (Price Change %)","Mkt Val (Market Value)","Cost Basis","% of Acct (% of Account)"
"AAA","ALPHA, INC","100","$50.00","-0.5%","$5,000.00","$1,000.00","50%"
"BBB","BETA","40","$75.00","1.5%","$3,000.00","N/A","30%"
"CCC","GAMMA","20","$100.00","0%","$2,000.00","$4,000.00","20%"
"Account Total","--","--","--","--","$10,000.00","$5,000.00","--"

"Brokerage products are not insured."
""",
    "lots, and trades below": """Account,Investment Name,Symbol,Shares,Share Price,Total Value
1,Alpha,AAA,60,50,3000
1,Beta,BBB,40,75,3000
2,Alpha,AAA,40,50,2000
2,Gamma,CCC,20,100,2000
2,Sold,ZZZ,0,12,0

Account,Trade Date,Type,Symbol,Shares,Share Price,Amount
"""
    + "1,2024-01-03,Buy,AAA,60,40,-2400\n" * 9,
    "a position above its lots": "Symbol,Opened,Market Value\nAAA,,500\nAAA,2023-01-03,100\n"
    "AAA,2023-02-03,400\nBBB,,300\nBBB,2023-02-03,300\nCCC,,200\n",
    "several tables": """Summary,Header,Symbol,Prior Quantity,Prior Price
Summary,Data,AAA,100,18.1
Summary,Data,BBB,100,55.2
Positions,Header,Currency,Symbol,Quantity,Invested value,Value
Positions,Data,USD,AAA,12,100,5000
Positions,Data,USD,BBB,30,100,3000
Positions,Data,USD,CCC,15,100,2000
Positions,Total,USD,,,300,10000
""",
    "a target beside": "Symbol,Target Weight,Current Weight\nAAA,60%,50%\nBBB,20%,30%\nCCC,20%,20%\n",
    "subtotals": """Name,Market value
Equities
AAA,"5,000"
BBB,"3,000"
Total equities,"8,000"
Bonds
CCC,"2,000"
Total bonds,"2,000"
Grand total,"10,000"
""",
    "the total first": "Symbol,Market Value\nTotal,1000\nAAA,500\nBBB,300\nCCC,200\n",
    "German": "WKN;Stück;Einstandswert;Kurswert\nAAA;9;1,00;5.000,00 €\nBBB;8;2,00;3.000,00 €\n"
    "CCC;7;3,00;2.000,00 €\n;;6,00;10.000,00 €\n",
    "two currencies, with percentages": "Symbol,Currency,Value,% of NAV\nAAA,USD,5000,50\n"
    "BBB,JPY,450000,30\nCCC,USD,2000,20\n",
    "fractions headed as shares": "Symbol,Shares\nAAA,0.5\nBBB,0.3\nCCC,0.2\n",
    "percent headed as a value": "name,value\nAAA,50\nBBB,30\nCCC,20\n",
    "unknown headings": foreign(",", "."),
    "unknown headings and decimal commas": foreign(";", ","),
}


@pytest.mark.parametrize("form", STATEMENTS)
def test_statements(tmp_path, form):
    assert weights(write(tmp_path, "s.csv", STATEMENTS[form])) == pytest.approx([0.5, 0.3, 0.2, 0])


@pytest.mark.parametrize("name", ["holdings.csv", "holdings_value.csv"])
def test_market_values(name):
    for given in (CASES / name, pd.read_csv(CASES / name)):
        assert weights(given) == pytest.approx([0.5, 0.3, 0.2, 0])


def test_shares_are_valued_at_the_last_prices():
    shares = pd.read_csv(path := CASES / "holdings_shares.csv", index_col=0)["Shares"]
    for given in (path, shares):
        assert weights(given) == pytest.approx([0.4379, 0.4885, 0, 0.0736], abs=5e-5)
    worth = shares * pd.Series({"AAA": 41.66, "BBB": 82.05, "DDD": 30.74})
    earlier = weights(path, model_of(CASES / "base.csv", end="2022-03"))
    assert earlier[[0, 1, 3]] == pytest.approx(worth / worth.sum())
    with pytest.raises(jackgap.InputError, match="has no prices to value them"):
        weights(path, model_of(pd.read_csv(CASES / "base.csv", index_col=0).pct_change()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Value\nAAA,300\nXX,200\nBBB,1\nYY,501\n", "line 3: no asset 'XX'.*'XX', 'YY'"),
        ("Symbol,Value\nAAA,300\nBBB,200\nTotal SE,77\n", "no asset 'Total SE'"),
        ("Symbol,Value\nAAA,300\nBBB,--\nCCC,9\n", "line 3, column 2: '--' is no amount"),
        ("Symbol,Value\nAAA,300\nSPAXX**,200\n", "line 3.* is cash.*--cash"),
        ((CASES / "holdings_cash.csv").read_text(), "line 5: 'Cash' is cash.*--cash"),
        ("Symbol,Value\nAAA,$300\nBBB,€200\n", "in \\$ and €"),
        ("Symbol,Qty,Price,Value,Ccy\nAAA,9,20,180,USD\nBBB,7,50,350,JPY\n", "in JPY and USD"),
        ("Symbol,Local value,Base value\nAAA,300,300\nBBB,200,900\n", "could each be"),
        ("Symbol;Wert\nAAA;1.500\nBBB;500\n", "thousands mark"),
        ("Symbol,რამდენი\nAAA,300\nBBB,200\n", "head them 'market value' or 'shares'"),
        ("Date,Action,Symbol,Quantity\n1/3/24,Buy,AAA,9\n2/3/24,Sell,AAA,4\n", "lists trades"),
        ("name,value\nAAA,50\nBBB,40\n", "must sum to 1"),
    ],
)
def test_faults(tmp_path, text, message):
    with pytest.raises(jackgap.InputError, match=message):
        weights(write(tmp_path, "s.csv", text))


WITH_CASH = model_of(CASES / "statements" / "base.csv", cash=0.03)
WHOLE, INVESTED = [0.4, 0.3, 0.2, 0.1], [0.4, 0.4, 0.2, 0]
POSITIONS = "Symbol,Quantity,Market Value\nAAA,40,4000\nBBB,60,3000\nCCC,100,2000\n"


def reading(tmp_path, text):
    path = str(write(tmp_path, "s.csv", text))
    return read_candidate(WITH_CASH, path, by_position=False)


@pytest.mark.parametrize(
    ("name", "right"),
    {
        **dict.fromkeys(["money_market", "sections", "excel_currency"], WHOLE),
        **dict.fromkeys(["lots", "lots_values", "flex_weight", "begin_end"], INVESTED),
    }.items(),
)
def test_exports_of_brokers(name, right):
    assert weights(CASES / "statements" / f"{name}.csv", WITH_CASH) == pytest.approx(right)


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("Cash balance,1000\nAccount value,10000\n\n" + POSITIONS, "cash in line 1 (1,000) was"),
        (POSITIONS + "\nCurrency,Balance\nCash,1000\n", "cash in line 7 (1,000) was added"),
        ("Account,Net Account Value,Cash\nJoint,10000,1000\n\n" + POSITIONS, "(1,000) was added"),
        (
            "Symbol,Quantity,Market Value\nAAA,40,4000\nBBB,60,3000\n\n"
            "Fund,Units,Current Value\nCCC,100,2000\nCash,,1000\n",
            "table from line 6 on (3,000) was added",
        ),
        (
            POSITIONS + "Cash,,1000\n\nClass,Market Value,Share\nStocks,9000,90%\nCash,1000,10%\n",
            "Set aside: the table from line 8 on (10,000)",
        ),
        (
            "Symbol,Value\nAAA,4000\nAAA,1000\nAAA,3000\nBBB,3000\nCCC,2000\nCash,1000\nTotal,10000\n",
            "'AAA' as the sum of its lots (4,000)",
        ),
        (
            "Symbol,Opened,Value\nAAA,,2000\nAAA,2023-01-03,1000\nAAA,2023-05-03,1000\n"
            "BBB,,3000\nCCC,,2000\nCash,,1000\nTotal,,10000\n",
            "Rows of one asset were added up",
        ),
        (
            "Level,Symbol,Value\nSummary,AAA,4000\nLot,AAA,4000\nSummary,BBB,3000\n"
            "Summary,CCC,2000\nSummary,Cash,1000\n",
            "'AAA' as the sum of its lots (4,000)",
        ),
        (
            "Symbol,Change,Value\nAAA,1,4000\nBBB,2,3000\nCCC,3,2000\nCash,,1000\nPending,-12.5,\n",
            "'Pending', which has no amount under 'Value' (-12.5)",
        ),
    ],
)
def test_each_row_is_accounted_for(tmp_path, text, sentence):
    x, warnings, _ = reading(tmp_path, text)
    assert x == pytest.approx(WHOLE) and sentence in warnings[0] and "come to 10,000" in warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            POSITIONS + "Total,,12000\n",
            "12,000 is not the total of the holdings, which come to 9,000",
        ),
        ("Account value,12000\n\n" + POSITIONS, "total of 12,000, but .* 9,000"),
        ("Symbol,Value,% of account\nAAA,400,40%\nBBB,300,30%\n", "imply a total of 1,000"),
        (POSITIONS + "\nBond,Units,Value\nT-Bill,3,2950\n", r"\(2,950\) may or may not add"),
        (POSITIONS + "\nName,Units,Value\nAAA,3,300\nBBB,1,50\n", r"\(350\) may or may not add"),
        (POSITIONS + "ZZZ,17,--\n", "'ZZZ' has a quantity, but no amount"),
        (
            "Symbol,Value\nAAA,400\nAAA,150\nAAA,250\nBBB,30\nBBB,10\nBBB,20\nCCC,9\n",
            "no total tells",
        ),
        (
            "Date,Symbol,Value\n"
            + "".join(f"2024-0{k}-28,{n},{k}00\n" for k in (1, 2) for n in ("AAA", "BBB")),
            "the same assets for 2024-01-28 and for 2024-02-28",
        ),
        (
            f"As of Jan 31, 2024\n{POSITIONS}\nAs of Feb 29, 2024\n{POSITIONS}".replace(
                ",", ";"
            ).replace("; ", ", "),
            "one day's",
        ),
    ],
)
def test_what_cannot_be_reconciled_is_refused(tmp_path, text, message):
    with pytest.raises(jackgap.InputError, match=message):
        reading(tmp_path, text)


SIDES = "Symbol,{},Market Value\nAAA,{},4000\nBBB,{},3000\nCCC,{},2000\n"
WITHOUT_CCC = POSITIONS.removesuffix("CCC,100,2000\n")
ONLY_CCC = "Symbol,Quantity,Market Value\nCCC,100,2000\n"


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (POSITIONS + "Cash,,1000\nTotal Cash,,1000\n", [4, 3, 2, 1]),
        (POSITIONS + "\nSummary\nNet Liquidating Value,10000\nCash & Sweep Vehicle,1000\n", [4, 3, 2, 1]),
        ('"Account value: $10,000"\n"Cash: $1,000"\n\n' + POSITIONS, [4, 3, 2, 1]),
        (POSITIONS + "Account,StartingCash,EndingCash\nU1,70,1000\n", [4, 3, 2, 1]),
        ("Report,Header,Item,Of,Total\nReport,Data,Ending Cash,All,1000\n" + POSITIONS, [4, 3, 2, 1]),
        ("Name,Symbol,Value\nA,AAA,4000\nB,BBB,5000\nFederal Money Market,VMFXX,1000\n", [4, 5, 0, 1]),
        ("Symbol,Market Value,Weight\nAAA,400,50%\nBBB,400,50%\nCash,200,\n", [4, 4, 0, 2]),
        ("Symbol,Value,% of account\nAAA,800,50%\nCash,800,50%\nPending Activity,-600,\n", [4, 0, 0, 1]),
        ("Symbol,Paid,Value\nAAA,,200\nAAA,7,100\nAAA,8,100\nBBB,3,400\n", [1, 1, 0, 0]),
        (SIDES.format("Side", "Long", "Long", "Short"), [4, 3, -2, 0]),
        (SIDES.format("Term", "Long", "Long", "Short"), [4, 3, 2, 0]),
        (SIDES.format("Quantity", 40, 60, -100), [4, 3, -2, 0]),
        (SIDES.format("Status", "Open", "Open", "Closed"), [4, 3, 0, 0]),
        (f"{WITHOUT_CCC}\nShort Positions\n{ONLY_CCC}", [4, 3, -2, 0]),
        (f"{WITHOUT_CCC}\nShort-term holdings\n{ONLY_CCC}", [4, 3, 2, 0]),
        (f"{WITHOUT_CCC}\nOpen Orders\n{ONLY_CCC}", [4, 3, 0, 0]),
        (POSITIONS + "2023-01-05,40,800\n2023-06-07,60,1200\n", [4, 3, 2, 0]),
        ("Symbol,Acquired,Value\nAAA,2023-01-05,400\n,2023-06-07,100\nBBB,2023-01-05,500\n", [1, 1, 0, 0]),
        ("Symbol,Shares,Avg Price,Total\nAAA,10,3,30\nBBB,20,7,140\n", [10 * LAST["AAA"], 20 * LAST["BBB"], 0, 0]),
        ("Symbol,Current Price,Trade Date,Quantity,Type\nAAA,5,2023-01-05,10,BUY\nBBB,9,2023-01-05,20,BUY\n", [10 * LAST["AAA"], 20 * LAST["BBB"], 0, 0]),
    ],
)  # fmt: skip
def test_what_a_title_a_remark_or_a_summary_says_of_the_rows(tmp_path, text, right):
    model = model_of(CASES / "base.csv", cash=0.03, min_weight=-1)
    x = weights(write(tmp_path, "s.csv", text), model)
    assert x[[0, 1, 2, model.names.index("cash")]] == pytest.approx(np.array(right) / sum(right))


def test_an_amount_with_an_unknown_label_is_named(tmp_path):
    assert "'Loan' (2,500)" in reading(tmp_path, "Loan,2500\n\n" + POSITIONS).warnings[0]


def test_every_sheet_of_a_workbook_counts(tmp_path):
    def workbook(second):
        with pd.ExcelWriter(path := tmp_path / "s.xlsx") as writer:
            for name, values in {"One": {"AAA": 400, "BBB": 300}, "Two": second}.items():
                pd.Series(values, name="Market Value").rename_axis("Symbol").to_excel(
                    writer, sheet_name=name
                )
        return weights(path, WITH_CASH)[:4]

    assert workbook({"CCC": 300}) == pytest.approx([0.4, 0.3, 0.3, 0])
    assert workbook({"Cash": 300}) == pytest.approx([0.4, 0.3, 0, 0.3])
    with pytest.raises(jackgap.InputError, match=r"sheet 'Two'.* may or may not add"):
        workbook({"AAA": 300})


@pytest.mark.parametrize(
    ("first", "step"), [("2019-01-01", "MS"), ("2005-01-03", "B"), ("1999-12-01", "B")]
)
def test_six_digit_dates_are_neither_months_nor_serial_numbers(tmp_path, first, step):
    days = pd.date_range(first, periods=40, freq=step, name="Date")
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.02, (40, 2)).cumsum(axis=0))
    table = pd.DataFrame(prices, days, ["AAA", "BBB"])
    table.to_csv(tmp_path / "iso.csv")
    table.set_axis(days.strftime("%y%m%d").astype(int)).to_csv(tmp_path / "short.csv")
    iso, short = (model_of(tmp_path / name) for name in ("iso.csv", "short.csv"))
    assert short.last_prices.day == iso.last_prices.day


def random_statement(rng):
    """Return a random statement as CSV, and the weights that it holds.

    Its lots have round sizes, which often add up by chance. It has random totals and clutter.
    """
    lots = {
        name: rng.choice([10, 10, 20, 30], rng.integers(1, 4)) for name in ("AAA", "BBB", "CCC")
    }
    cash, has_positions, has_total, has_percent = 500.0 * rng.integers(3), *(rng.random(3) < 0.5)
    worth = np.append(
        np.array([quantities.sum() for quantities in lots.values()]) * [100, 50, 20], cash
    )
    lines = ["Symbol,Opened,Quantity,Market Value,Type" + ",% of account" * bool(has_percent)]

    def add(name, opened, quantity, value):
        share = f",{value / worth.sum():.2%}" * bool(has_percent)
        lines.append(f'{name},{opened},{quantity},"${value:,.2f}",Cash{share}')

    for (name, quantities), price in zip(lots.items(), [100, 50, 20], strict=True):
        if has_positions:
            add(name, "", quantities.sum(), quantities.sum() * price)
        for k, lot in enumerate(quantities):
            add(name, f"2023-0{k + 1}-15", lot, lot * price)
    if is_inside := rng.random() < 0.5:
        add("Cash", "", "", cash)
    if has_total:
        lines.append(f"Total,,,{worth.sum() - cash * (not is_inside)}")
    top = [] if is_inside else [f"Cash,{cash}", f"Account value,{worth.sum()}", ""]
    return "\n".join(top + lines), worth / worth.sum()


def test_random_statements_are_read_rightly_and_seldom_refused(tmp_path):
    refused = 0
    for seed in range(300):
        text, right = random_statement(np.random.default_rng(seed))
        try:
            assert reading(tmp_path, text).x == pytest.approx(right, abs=2e-4), text
        except jackgap.InputError:
            refused += 1
    assert refused <= 3
