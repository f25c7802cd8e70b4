"""Tables in forms that could pass for others, and the large returns that a reading names."""

import struct

import numpy as np
import pandas as pd
import pytest

import jackgap
from market_files import read
from support import ROOT, write

CASES = ROOT / "tests" / "tables"
DAYS = pd.bdate_range("2020-01-02", periods=60)
PRICES = pd.DataFrame(
    np.exp(0.01 * np.random.default_rng(0).standard_normal((60, 2)).cumsum(axis=0)) * [50, 80],
    DAYS,
    ["A", "B"],
)
GROSS = PRICES.to_numpy()[1:] / PRICES.to_numpy()[:-1]


@pytest.mark.parametrize(
    ("name", "first", "shape", "mean"),
    [
        ("date_and_time.csv", "date_and_time", (95, 1), 0.00056460),
        ("null_first.csv", "null_first", (38, 1), 0.00110114),
        ("yymmdd", "AAA", (44, 2), -0.00075175),
        ("name_and_isin.csv", "AAA", (36, 8), 0.00663897),
        ("datastream_error.csv", "AAA", (36, 7), 0.00663897),
        ("amfi_history.txt", "First Large Cap - Growth", (21, 2), 0.00009584),
    ],
)
def test_vendors_forms(name, first, shape, mean):
    market = read(CASES / name)
    assert (market.assets[0], market.gross.shape, market.warnings) == (first, shape, [])
    assert market.gross[:, 0].mean() - 1 == pytest.approx(mean, abs=5e-9)


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%y", "%m%d%y"])
def test_dates_of_six_digits(tmp_path, form):
    market = read(
        write(tmp_path, "p.csv", PRICES[::-1].to_csv(index_label="Date", date_format=form))
    )
    assert market.gross == pytest.approx(GROSS) and "to 2020-03-25" in market.notes[0]


@pytest.mark.parametrize("form", ["%H:%M", "%I:%M:%S %p", "%H%M%S"])
def test_a_time_in_a_column_of_its_own(tmp_path, form):
    hours = pd.date_range("2023-03-06", periods=60, freq="h")
    frame = PRICES.set_axis([hours.strftime("%Y-%m-%d"), hours.strftime(form)])
    market = read(write(tmp_path, "p.csv", frame.to_csv(index_label=["Date", "Time"])))
    assert market.assets == ["A", "B"] and market.gross == pytest.approx(GROSS)


def test_a_calendar_of_years_by_months_is_refused_either_way_round(tmp_path):
    turned = pd.read_csv(CASES / "factsheet_grid.csv", index_col=0).T.to_csv()
    for path in (CASES / "factsheet_grid.csv", write(tmp_path, "t.csv", turned)):
        with pytest.raises(jackgap.InputError, match="calendar of years by months"):
            read(path)


def test_formulas_that_were_not_calculated():
    with pytest.raises(jackgap.InputError, match="formulas of 'C' were not calculated"):
        read(CASES / "formula.xlsx")
    assert read(CASES / "formula.xlsx", assets="A,B").assets == ["A", "B"]


def test_a_mask_is_missing_values_and_a_slice_of_a_counter_is_no_years():
    masked = np.ma.masked_array(GROSS - 1, np.arange(GROSS.size).reshape(-1, 2) == 7)
    assert read(masked).gross == pytest.approx(np.delete(GROSS, 3, axis=0))
    market = read(PRICES.set_axis(pd.RangeIndex(1900, 1960)))
    assert market.periods_per_year is None and "no dates" in market.notes[0]


def test_the_xls_of_excel_2(tmp_path):
    def record(code, content):
        return struct.pack("<HH", code, len(content)) + content

    cells = [record(4, struct.pack("<HH3xB", 0, j, 1) + b"AB"[j : j + 1]) for j in (0, 1)]
    cells += [
        record(3, struct.pack("<HH3xd", i + 1, j, value))
        for (i, j), value in np.ndenumerate(PRICES.to_numpy())
    ]
    path = tmp_path / "old.xls"
    path.write_bytes(record(9, struct.pack("<HH", 2, 16)) + b"".join(cells) + record(10, b""))
    assert (market := read(path)).assets == ["A", "B"] and market.gross == pytest.approx(GROSS)


def test_a_long_note_in_quotation_marks_is_valid(tmp_path):
    note = '"Prices are indicative,\nand may be late.\nNo advice\nis given,\nnor meant."\n'
    assert read(write(tmp_path, "p.csv", PRICES.to_csv() + note)).gross == pytest.approx(GROSS)


def test_a_large_return_that_is_dropped_is_named():
    (warning,) = read(CASES / "halted.csv").warnings
    assert "line 77, column 2: 'HALT' returns -60%, and that was dropped" in warning
    late = PRICES.copy()
    late.iloc[:20, 1], late.iloc[:10, 0] = np.nan, late.iloc[:10, 0] * 1.25
    for table in (late, late.pct_change().iloc[1:]):
        (warning,) = read(table).warnings
        assert f"'A' returns {GROSS[9, 0] / 1.25 - 1:+.0%}, and that was dropped" in warning
    late.iloc[:10, 0] = PRICES.iloc[:10, 0]
    assert not read(late).warnings


@pytest.mark.parametrize("ratio", [1 / 2, 2 / 3, 1 / 3, 1 / 4, 2, 5, 1 / 10])
def test_a_split_is_doubted_with_its_size(ratio):
    prices = PRICES.copy()
    prices.iloc[30:, 1] *= ratio
    (warning,) = read(prices).warnings
    assert f"'B' returns {GROSS[29, 1] * ratio - 1:+.0%} in one period" in warning
