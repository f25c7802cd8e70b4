"""A broker's statement as the candidate."""

import pandas as pd
import pytest

import jackgap
from jackgap.inputs.candidates import candidate_vector
from support import ROOT, model_of, write

CASES = ROOT / "tests" / "tables"
MODEL = model_of(CASES / "base.csv")
LAST = pd.read_csv(CASES / "base.csv", index_col=0).iloc[-1]


def weights(given, model=MODEL):
    return candidate_vector(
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
