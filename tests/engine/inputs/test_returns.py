"""Tables of prices and returns, in the forms that people save them in."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.inputs.markets.returns import read_market
from support import EXAMPLES, choices, run, write

PRICES = pd.read_csv(EXAMPLES / "prices.csv", index_col=0, parse_dates=True).iloc[:40]
PRICES = PRICES.rename(columns={"Property": "Société"})
RETURNS = PRICES.pct_change().iloc[1:]


def read(source, **options):
    own = choices(**options)
    return read_market(source, own.reading, own.portfolio.assets, own.portfolio.periods_per_year)


def assert_whole(market, periods_per_year=12, expected=RETURNS):
    frame = pd.DataFrame(market.gross - 1, columns=market.assets)
    assert sorted(market.assets) == sorted(expected.columns)
    np.testing.assert_allclose(frame[expected.columns], expected, rtol=0, atol=1e-12)
    assert market.periods_per_year == periods_per_year


def quotes(ticker_first):
    fields = {"Adj Close": PRICES, "Close": PRICES + 7, "Open": PRICES + 3, "Volume": PRICES * 0}
    frame = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    return frame.swaplevel(axis=1).sort_index(axis=1) if ticker_first else frame


def long_form(frame, value="price"):
    return frame.reset_index().melt("Date", var_name="symbol", value_name=value)


def flat_quotes():
    frame = quotes(True)
    return frame.set_axis([f"{ticker}.{field}" for ticker, field in frame.columns], axis=1)


FORMS = {
    "plain": lambda: PRICES.to_csv(),
    "tabs": lambda: PRICES.to_csv(sep="\t"),
    "german": lambda: PRICES.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "quoted decimal commas": lambda: PRICES.to_csv(decimal=","),
    "declared separator": lambda: "sep=|\n" + PRICES.to_csv(sep="|"),
    "bare carriage returns": lambda: PRICES.to_csv(lineterminator="\r"),
    "currency": lambda: PRICES.map("${:,.2f}".format).to_csv(date_format="%m/%d/%y"),
    "spaced thousands": lambda: PRICES.map(lambda p: f"{p:,.2f} €".replace(",", "\u00a0")).to_csv(),
    "newest first": lambda: PRICES[::-1].to_csv(date_format="%b %d, %Y"),
    "month names": lambda: PRICES.to_csv(date_format="%b-%y"),
    "time zones": lambda: PRICES.tz_localize("America/New_York").to_csv(),
    "coded days": lambda: PRICES.to_csv(date_format="%Y%m%d"),
    "serial days": lambda: PRICES.set_axis(
        (PRICES.index - pd.Timestamp("1899-12-30")).days
    ).to_csv(),
    "first of the month": lambda: PRICES.to_csv(date_format="01/%m/%Y"),
    "titles and totals": lambda: (
        f"Fund prices\nYear,2019\n\n{PRICES.to_csv()}Average,1,2,3,4,5\n\nSource: us\n"
    ),
    "empty rows": lambda: PRICES.to_csv().replace("\n2017", "\n,,,,,\n\n2017"),
    "repeated headings": lambda: PRICES[:20].to_csv() + PRICES[20:].to_csv(),
    "units row": lambda: PRICES.to_csv().replace("\n", "\n,USD,USD,USD,USD,USD\n", 1),
    "counter and remarks": lambda: PRICES.assign(Remark="ok").reset_index().to_csv(),
    "dates last": lambda: PRICES.assign(Day=PRICES.index).to_csv(index=False),
    "no heading for the dates": lambda: PRICES.to_csv(index_label=False),
    "dates across": lambda: PRICES.T.to_csv(),
    "long": lambda: long_form(PRICES).to_csv(index=False),
    "long returns, shuffled": lambda: (
        long_form(RETURNS, "ret").sample(frac=1, random_state=0).to_csv()
    ),
    "long quotes": lambda: quotes(False).stack().to_csv(),
    "yfinance by field": lambda: quotes(False).to_csv(),
    "yfinance by ticker": lambda: quotes(True).to_csv(),
    "flat quotes": lambda: flat_quotes().to_csv(),
    "German weekdays": lambda: PRICES[::-1].to_csv(sep=";", date_format="Fr, %d.%m.%Y"),
    "month.year": lambda: PRICES[::-1].to_csv(date_format="%m.%Y"),
    "year.month": lambda: PRICES.to_csv(date_format="%Y.%m").replace(".10,", ".1,"),
    "year and month apart": lambda: (
        PRICES.to_csv(date_format="%Y,%m").replace('"', "").replace("Date", "Year,Month")
    ),
    "a column of years too": lambda: PRICES.assign(Year=PRICES.index.year).to_csv(),
    "R's row names": lambda: PRICES.reset_index().to_csv(sep=" ", index_label=False),
    "a field under each name": lambda: PRICES.to_csv().replace(
        "\n", f"\n{',Last Price' * 5}\nDates{',PX_LAST' * 5}\n", 1
    ),
    "percent in the headings": lambda: "Returns" + ",(%)" * 5 + "\n" + (100 * RETURNS).to_csv(),
    "returns under quotes' headings": lambda: RETURNS.add_suffix(".Adjusted").to_csv(),
    "statistics below": lambda: RETURNS.to_csv() + "Volatility,1,2,3,4,5\n",
    "fractions": lambda: RETURNS.to_csv(),
    "percent": lambda: (100 * RETURNS).to_csv(date_format="%Y%m"),
    "percent signs": lambda: RETURNS.map("{:.12%}".format).to_csv(),
    "accountants' brackets": lambda: RETURNS.map(lambda r: f"({-r:.14f})" if r < 0 else r).to_csv(),
    "gross": lambda: (1 + RETURNS).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    assert_whole(read(write(tmp_path, "table.csv", FORMS[form]())))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32"])
def test_encodings(tmp_path, encoding):
    assert_whole(read(write(tmp_path, "table.csv", PRICES.to_csv(), encoding)))


def test_a_compressed_file(tmp_path):
    (tmp_path / "table.csv.gz").write_bytes(gzip.compress(PRICES.to_csv().encode()))
    assert_whole(read(tmp_path / "table.csv.gz"))


def test_a_workbook_with_a_cover_sheet_and_merged_headings(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Prices of five funds"]}).to_excel(
            book, sheet_name="Cover", index=False
        )
        quotes(True).to_excel(book, sheet_name="Quotes", startrow=2, startcol=1)
        RETURNS[["Gold"]].to_excel(book, sheet_name="Gold")
        for (cell,) in book.sheets["Gold"].iter_rows(min_row=2, min_col=2):
            cell.number_format = "0.0%"
    assert_whole(read(tmp_path / "book.xlsx"))
    assert_whole(read(tmp_path / "book.xlsx", sheet="gold"), expected=RETURNS[["Gold"]])


@pytest.mark.parametrize(
    "frame", [PRICES, RETURNS, quotes(False), long_form(PRICES), PRICES.to_period("M")]
)
def test_data_frames(frame):
    assert_whole(read(frame))


def test_an_array_has_no_frequency():
    market = read(RETURNS.to_numpy())
    assert_whole(market, None, RETURNS.set_axis([f"asset_{k}" for k in range(1, 6)], axis=1))


def test_numeric_tickers(tmp_path):
    names = ["7203", "6758", "9984", "8306", "6501"]
    market = read(write(tmp_path, "t.csv", PRICES.set_axis(names, axis=1).to_csv()))
    assert_whole(market, expected=RETURNS.set_axis(names, axis=1))


def test_one_tickers_quotes_are_one_asset(tmp_path):
    assert_whole(
        read(write(tmp_path, "Gold.csv", quotes(True)["Gold"].to_csv())), expected=RETURNS[["Gold"]]
    )


@pytest.mark.parametrize(
    "heading", ["Close,Volume,Market Cap", "Schlusskurs,Erster,Hoch", "closeadj,close,vwap"]
)
def test_other_fields_of_a_quote_are_no_assets(tmp_path, heading):
    frame = PRICES[["Gold", "Bonds", "Equities"]].set_axis(heading.split(","), axis=1)
    assert_whole(read(write(tmp_path, "Gold.csv", frame.to_csv())), expected=RETURNS[["Gold"]])


def test_tickers_that_look_like_fields_or_numbers():
    for names in (["LOW", "OPEN", "LAST", "DAY", "YEAR"], [7203, 6758, 9984, 8306, 6501]):
        market = read(PRICES.set_axis(names, axis=1))
        assert_whole(market, expected=RETURNS.set_axis(list(map(str, names)), axis=1))


def test_a_file_of_several_tables_with_sentinels(tmp_path):
    first = (100 * RETURNS).copy()
    first.iloc[:3, 1] = -99.99
    tables = [frame.to_csv(date_format="%Y%m", index_label="") for frame in (first, 200 * RETURNS)]
    text = "This file was created by us, in 2020.\n\n  Monthly\n{}\n\n"
    text += "  Doubled -- Monthly\n{}\nCopyright 2020\n"
    path = write(tmp_path, "library.CSV", text.format(*tables))
    assert_whole(read(path), expected=RETURNS[3:])
    assert_whole(read(path, table="doubled"), expected=2 * RETURNS)
    with pytest.raises(jackgap.InputError, match="1: Monthly; 2: Doubled"):
        read(path, table=3)


def test_no_return_is_formed_across_a_gap():
    holed = PRICES.drop(PRICES.index[30])
    holed.iloc[:5, 0] = holed.iloc[10, 1] = np.nan
    market = read(holed)
    assert_whole(market, expected=RETURNS.drop(RETURNS.index[[0, 1, 2, 3, 4, 9, 10, 29, 30]]))
    said = " ".join(market.notes)
    assert "Dropped 7 periods" in said and "Equities lacks 5" in said and "gap in the dates" in said


def test_choosing_assets_and_dates_ignores_faults_elsewhere():
    market = read(PRICES.assign(Equities=-1.0), assets="gold, Bonds", start="2016-06", end=2017)
    assert_whole(market, expected=RETURNS.loc["2016-07":"2017", ["Gold", "Bonds"]])


def spoilt(row, column, value, frame=PRICES):
    lines = [line.split(",") for line in frame.to_csv().splitlines()]
    lines[row - 1][column - 1] = value
    return "\n".join(map(",".join, lines))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spoilt(7, 3, "0"), "line 7, column 3: 'Small caps' has 0, and a price must be above 0"),
        (spoilt(7, 3, "-85.1"), "line 7, column 3: 'Small caps' has -85.1, and a price"),
        (spoilt(7, 3, "halted"), "line 7, column 3: 'halted' is not a number"),
        (spoilt(7, 3, "1.2.3"), "line 7, column 3: '1.2.3' is not a number"),
        (spoilt(7, 3, "85,10"), "line 7, column 7: this number has no heading"),
        (
            spoilt(7, 1, "2016-04-30"),
            "line 7: the date 2016-04-30 is repeated; it is also in line 6",
        ),
        (spoilt(7, 1, "2016-13-45"), "line 7, column 1: '2016-13-45' is not a date"),
        (spoilt(2, 1, "2015-13-45"), "line 2, column 1: '2015-13-45' is not a date"),
        (spoilt(1, 5, "Equities"), "line 1, column 5: the asset 'Equities' is already in column 2"),
        (spoilt(7, 3, '"85.1'), "line 7: a quotation mark"),
        (spoilt(7, 3, "-1.5", RETURNS), "line 7, column 3: 'Small caps' has -1.5, a loss of more"),
        (spoilt(7, 3, "3%", RETURNS), "line 7, column 3: 'Small caps' has 3%, unlike the rest"),
        (
            PRICES.to_csv().replace("\n2017-01", "\nmarket closed\n2017-01"),
            "line 15: a row of text",
        ),
        ((8 * RETURNS).to_csv(), "--values"),
        ((RETURNS.abs() / 10).to_csv(), "--values"),
        (RETURNS.assign(Gold=PRICES["Gold"]).to_csv(), "--values"),
        ("Date,A\n01/02/2020,10\n01/03/2020,11\n01/04/2020,12\n", "--date-order"),
        ("Date;A\n2020-01-01;998\n2020-01-02;1.001\n2020-01-03;999\n", "--decimal"),
        (((1 + RETURNS).cumprod() - 1).to_csv(), "--values"),
        ((1 + RETURNS).add_suffix(".Close").to_csv(), "--values"),
        (PRICES[::-1].to_csv(date_format="%m/%y"), "the order of prices matters"),
        (
            "Date,A,Date,B\n" + "".join(f"2020-0{k}-01,9,2019-0{k}-01,8\n" for k in range(1, 5)),
            "do not line up",
        ),
        ("State,Probability,A\nUp,0.2,0.1\nFlat,0.5,0\nDown,0.3,-0.1\n", "equally likely"),
        ("Date,A\n", "no table"),
        ("", "no table"),
    ],
    ids=lambda value: value[:45] if "\n" not in value else "",
)
def test_faults_are_refused_with_their_place(tmp_path, text, message):
    with pytest.raises(jackgap.InputError, match=re.escape(message)):
        read(write(tmp_path, "table.csv", text))


def test_a_file_past_the_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(100_000_001)
    done = run("solve", tmp_path / "huge.csv")
    assert (done.returncode, "huge.csv is past the limit of 100 MB" in done.stderr) == (2, True)


def test_moments_in_a_table(tmp_path):
    text = "asset,annual mean,annual sd,B,A\nA,12%,20%,0.5,1\nB,6%,10%,1,0.5\n"
    market = read(write(tmp_path, "moments.csv", text))
    np.testing.assert_allclose(market.mean, [1.01, 1.005])
    np.testing.assert_allclose(12 * market.covariance, [[0.04, 0.01], [0.01, 0.01]])


@pytest.mark.parametrize(
    ("name", "periods", "assets", "optimum"),
    [
        ("10_Industry_Portfolios.CSV", 1147, 10, 1.0019737653),
        ("ind49_m_vw_rets.csv", 594, 49, 1.0024863293),
        ("edhec.csv", 152, 13, 1.0015606277),
        ("managers.csv", 64, 10, 1.0026055788),
        ("stock_prices.csv", 1003, 11, 1.0002208823),
        ("stock_data_raw.csv", 873, 3, 1.0003251538),
        ("variacoes.indices.csv", 65, 17, 1.0002645090),
        ("stocks.csv", 67, 5, 1.0079850818),
        ("Assets.xlsx", 972, 19, 1.0001498477),
    ],
)
def test_public_files(public_data, name, periods, assets, optimum):
    result = jackgap.solve(public_data / "returns" / name, exact=True)
    assert result.value == pytest.approx(optimum, abs=1e-9)
    assert f"{assets} assets and {periods} periods" in result.notes[0]
