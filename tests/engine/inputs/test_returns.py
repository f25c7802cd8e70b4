"""Tables of prices and returns, in the forms that people save them in."""

import gzip
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jackgap
from market_files import read
from support import EXAMPLES, ROOT, run, write

PRICES = pd.read_csv(EXAMPLES / "prices.csv", index_col=0, parse_dates=True).iloc[:40]
PRICES = PRICES.rename(columns={"Property": "Société"})
RETURNS = PRICES.pct_change().iloc[1:]


@pytest.fixture(params=["short", "long"])
def either_length(request, monkeypatch):
    """Run a test on both ways of splitting text: in Python, and by the tokeniser in chunks."""
    if request.param == "long":
        monkeypatch.setattr("jackgap.inputs.tables.delimited.LONG_TEXT", 1)
        monkeypatch.setattr("jackgap.inputs.tables.tokeniser.CHUNK_LENGTH", 500)


def assert_whole(market, periods_per_year=12, expected=RETURNS):
    """Assert that the market has exactly the expected assets, returns and frequency."""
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


def unix(scale):
    return PRICES.index.as_unit("s").astype("int64") * scale


def clocked(times, heading):
    return PRICES.assign(**{heading: times})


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
    "exponents": lambda: RETURNS.to_csv(float_format="%.15e"),
    "padded": lambda: PRICES.to_csv().replace(",", " , "),
    "a line break in a heading": lambda: PRICES.to_csv().replace("Small caps", '"Small\ncaps"'),
    "Korean dates": lambda: PRICES[::-1].to_csv(date_format="%Y년 %m월 %d일"),
    "Taiwan's years": lambda: PRICES.rename(lambda d: f"{d.year - 1911}/{d:%m/%d}").to_csv(),
    "Unix milliseconds": lambda: clocked(unix(1000), "t0")[::-1].to_csv(index=False),
    "Unix nanoseconds": lambda: clocked(unix(10**9), "时间").to_csv(index=False),
    "serial days, headed so": lambda: clocked(unix(1) // 86400 + 25569, "Tarih").to_csv(
        index=False
    ),
    "a timestamp beside the dates": lambda: PRICES.assign(stamp=unix(1)).to_csv(),
    "a late counter": lambda: PRICES.assign(Lfd=range(700, 740)).to_csv(),
    "fractional years": lambda: PRICES.assign(when=(2016 + np.arange(40) / 12).round(3)).to_csv(),
    "gross": lambda: (1 + RETURNS).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, either_length, form):
    assert_whole(read(write(tmp_path, "table.csv", FORMS[form]())))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32"])
def test_encodings(tmp_path, encoding):
    assert_whole(read(write(tmp_path, "table.csv", PRICES.to_csv(), encoding)))


def test_a_compressed_file(tmp_path):
    (tmp_path / "table.csv.gz").write_bytes(gzip.compress(PRICES.to_csv().encode()))
    assert_whole(read(tmp_path / "table.csv.gz"))


def test_a_workbook_with_a_cover_sheet_and_merged_headings(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"About": ["Prices of five funds"]}).to_excel(
            book, sheet_name="Cover", index=False
        )
        quotes(True).to_excel(book, sheet_name="Quotes", startrow=2, startcol=1)
        RETURNS[["Gold"]].to_excel(book, sheet_name="Gold")
        for (cell,) in book.sheets["Gold"].iter_rows(min_row=2, min_col=2):
            cell.number_format = "0.0%"
    assert_whole(read(tmp_path / "book.xlsx"))
    assert_whole(read(tmp_path / "book.xlsx", sheet="gold"), expected=RETURNS[["Gold"]])


WRITERS = {
    "t.ods": lambda path: PRICES.to_excel(path, engine="odf"),
    "t.xlsx": lambda path: PRICES.to_excel(path),
    "t.parquet": lambda path: quotes(False).to_parquet(path),
    "t.feather": lambda path: long_form(PRICES).to_feather(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_whole(read(tmp_path / name))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:900])
    with pytest.raises(jackgap.InputError, match="again"):
        read(tmp_path / name)


@pytest.mark.parametrize(("cell", "message"), [("=B2*2", "to calculate it"), ("#REF!", "#REF!")])
def test_a_workbooks_faults_are_not_taken_for_gaps(tmp_path, cell, message):
    frame = PRICES.astype(object)
    frame.iloc[5, 1] = cell
    frame.to_excel(tmp_path / "t.xlsx", engine="openpyxl")
    with pytest.raises(jackgap.InputError, match=f"row 7, column 3.*{message}"):
        read(tmp_path / "t.xlsx")


def test_a_long_text_gives_the_very_floats_of_a_short_one(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    numbers = rng.normal(0, 1, (300, 9)) * 10.0 ** rng.integers(-7, -1, (300, 9))
    path = write(tmp_path, "t.csv", pd.DataFrame(numbers + 1).to_csv(index=False))
    np.testing.assert_array_equal(read(path, values="gross").gross, numbers + 1)
    path = write(tmp_path, "t.csv", pd.DataFrame(np.abs(numbers)).to_csv(index=False))
    np.testing.assert_array_equal(read(path, values="gross").gross, np.abs(numbers))


def test_thousands_without_decimals(tmp_path, either_length):
    whole = (PRICES * 10).round()
    text = whole.map("{:,.0f}".format).to_csv(sep=";").replace(",", ".")
    market = read(write(tmp_path, "t.csv", text), decimal="comma")
    assert_whole(market, expected=whole.pct_change()[1:])


POLARS = pl.from_pandas(PRICES[::-1].reset_index())


@pytest.mark.parametrize(
    "frame",
    [
        *(PRICES, RETURNS, quotes(False), long_form(PRICES), PRICES.to_period("M")),
        *(PRICES.convert_dtypes(dtype_backend="pyarrow"), PRICES.astype(object)),
        *(POLARS, POLARS.lazy(), POLARS.with_columns(pl.col("Date").dt.date())),
        *(pa.table(POLARS), pa.table(POLARS).to_batches()[0], pl.from_pandas(long_form(PRICES))),
    ],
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


def test_a_file_of_several_tables_with_sentinels(tmp_path, either_length):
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
    notes = " ".join(market.notes)
    assert (
        "Dropped 6 dates" in notes and "Equities lacks 5" in notes and "gap in the dates" in notes
    )


def test_choosing_assets_and_dates_ignores_faults_elsewhere():
    market = read(PRICES.assign(Equities=-1.0), assets="gold, Bonds", start="2016-06", end=2017)
    assert_whole(market, expected=RETURNS.loc["2016-07":"2017", ["Gold", "Bonds"]])


def spoilt(row, column, value, frame=PRICES):
    """Return a table as CSV with one cell replaced, counting lines and columns from 1."""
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
        ("<html><table><tr><td>1</td></tr></table>", "is a web page"),
        ("2\n.1 .2\n.1 .2\n1 1 1\n2 2 1\n", "lacks the correlation of assets 1 and 2"),
        ("2\n.1 .2\n.1 .2\n1 1 1\n1 3 .5\n", "line 5: the assets count from 1 to 2"),
        ("Date,A\n", "no table"),
        ("", "no table"),
    ],
    ids=lambda value: value[:45] if "\n" not in value else "",
)
def test_faults_are_refused_with_their_place(tmp_path, either_length, text, message):
    with pytest.raises(jackgap.InputError, match=re.escape(message)):
        read(write(tmp_path, "table.csv", text))


def test_a_file_over_the_maximum_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1_000_000_001)
    done = run("solve", tmp_path / "huge.csv")
    assert (done.returncode, "huge.csv exceeds the maximum of 1,000 MB" in done.stderr) == (2, True)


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


CASES, CRRA = ROOT / "tests" / "tables", {"utility": "crra", "risk_aversion": 5}


@pytest.mark.parametrize(
    ("name", "options", "optimum", "read_as"),
    [
        ("cn_quotes.csv", {}, 1.0005378552, "1 asset"),
        ("coingecko.csv", {}, 1.0005378552, "1 asset"),
        ("cn_investing.csv", {}, 1.0007468082, "1 asset"),
        ("unix_s_newest_first.csv", {}, 1.0005378552, "2 assets"),
        ("orlib.txt", {}, 1.0007991706, "6 assets"),
        ("sun_thu.csv", {}, 1.0035587721, "21 periods"),
        ("stock_and_coin.csv", {}, 1.0006630369, "20 periods"),
        ("holiday_bbg.csv", {}, 1.0005792928, "13 periods"),
        ("two_zones.csv", {}, 1.0050142057, "13 periods"),
        ("ff_excess.csv", CRRA | {"excess_over": "RF"}, -0.2368778446, "percent"),
        ("base.xls", {}, 1.0034180107, "4 assets"),
        ("base.parquet", {}, 1.0034180107, "4 assets"),
        ("folder", {}, 1.0034180107, "2 assets"),
        ("dup_ticker.csv", {"assets": "AAA,BBB"}, 1.0034180107, "2 assets"),
        ("crsp_negprc.csv", {}, 1.0055009913, "2 assets"),
    ],
)
def test_files_with_known_optima(name, options, optimum, read_as):
    result = jackgap.solve(CASES / name, exact=True, **options)
    assert result.value == pytest.approx(optimum, abs=1e-9) and read_as in result.notes[0]


def test_logarithmic_returns():
    logs = np.log1p(RETURNS)
    assert_whole(read(logs, values="log"))
    assert_whole(read(100 * logs, values="log-percent"))
    assert not read(logs.add_suffix("_logret"), values="log").warnings
    # The file holds the logarithms of base.csv's returns, to six decimals.
    result = jackgap.solve(CASES / "log_returns.csv", exact=True, **CRRA)
    assert result.value == pytest.approx(-0.2356560015, abs=5e-7)
    assert "--values log" in result.warnings[0]


@pytest.mark.parametrize(
    ("heading", "flag"),
    [
        *((word, "--values log") for word in ("log return", "A_LogRet", "ln_ret", "ret (log)")),
        *((word, "--excess-over") for word in ("Mkt-RF", "Excess return", "exret", "SPY_minus_rf")),
        *((word, None) for word in ("LOGI", "Logistics ret", "BLN Return", "PERF", "Exeter")),
    ],
)
def test_a_heading_suggests_an_option(heading, flag):
    market = read(frame := RETURNS.rename(columns={"Gold": heading}))
    assert_whole(market, expected=frame)
    assert [flag in warning for warning in market.warnings] == [True] * bool(flag)


def test_an_excess_return_gets_its_column_back():
    excess = RETURNS.sub(RETURNS["Bonds"], axis=0).assign(Bonds=RETURNS["Bonds"])
    assert_whole(read(excess, excess_over="bonds"))
    assert_whole(read(excess, excess_over="Bonds", assets="Gold"), expected=RETURNS[["Gold"]])
    with pytest.raises(jackgap.InputError, match=r"--excess-over: no asset 'Bond'. Did you mean"):
        read(excess, excess_over="Bond")
    with pytest.raises(jackgap.InputError, match="but the values are prices"):
        read(PRICES, excess_over="Bonds")


def test_a_repeated_asset_matters_if_it_is_chosen():
    with pytest.raises(jackgap.InputError, match="'DDD' is already in column 5"):
        read(CASES / "dup_ticker.csv", assets="AAA,ddd")
