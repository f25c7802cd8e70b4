"""Aligning several files, calendars and time zones into one portfolio."""

import json

import numpy as np
import pandas as pd
import pytest

import jackgap
from market_files import assets, read
from support import run, run_json, write

EVERY_DAY = assets(np.random.default_rng(3), 200, 3, "D").set_axis(["A", "B", "C"], axis=1)
WEEKDAYS = EVERY_DAY[EVERY_DAY.index.day_of_week < 5]


def assert_returns(market, prices, periods_per_year=252):
    assert market.assets == list(prices.columns)
    np.testing.assert_allclose(market.gross, (prices / prices.shift())[1:], rtol=1e-15)
    assert market.periods_per_year == periods_per_year


def on(*weekdays):
    return EVERY_DAY[EVERY_DAY.index.day_of_week.isin(weekdays)]


@pytest.mark.parametrize(
    ("days", "periods"),
    [((6, 0, 1, 2, 3), 252), ((5, 6, 0, 1, 2), 252), (range(6), 302), (range(7), 365)],
)
def test_a_markets_week_is_the_days_on_which_it_trades(days, periods):
    assert_returns(read(on(*days)), on(*days), periods)


def test_holidays_lose_no_return_and_a_gap_does():
    holed = WEEKDAYS.mask(np.random.default_rng(0).random(WEEKDAYS.shape) < 0.05)
    assert_returns(read(holed), common := holed.dropna())
    assert read(holed).gross.prod(axis=0) == pytest.approx(common.iloc[-1] / common.iloc[0])
    holed.iloc[50:65, 1] = np.nan
    assert len(read(holed).gross) == len(holed.dropna()) - 2


def test_without_dates_no_return_spans_a_missing_price():
    holed = WEEKDAYS.to_numpy(copy=True)
    holed[7, 0] = np.nan
    assert len(read(holed).gross) == len(holed) - 3


def test_three_calendars_in_a_folder(tmp_path):
    EVERY_DAY["A"].to_csv(tmp_path / "A.csv.gz")
    WEEKDAYS["B"].rename("Kurs")[::-1].to_csv(tmp_path / "B.csv", sep=";", date_format="%d.%m.%Y")
    on(6, 0, 1, 2, 3)["C"].to_excel(tmp_path / "C.xlsx")
    write(tmp_path, "README.txt", "Three downloads."), write(tmp_path, "~$C.xlsx", "locked")
    assert_returns(market := read(tmp_path), on(0, 1, 2, 3), 202)
    assert "were not read: README.txt" in " ".join(market.notes)
    write(tmp_path, "holdings.csv", "A,0.5\nB,0.5\n")
    with pytest.raises(jackgap.InputError, match=r"holdings.csv has no dates.*--assets"):
        read(tmp_path)
    assert_returns(read(tmp_path, assets="b,A"), WEEKDAYS[["A", "B"]])
    with pytest.raises(jackgap.InputError, match="'A' is in both"):
        read([tmp_path / "A.csv.gz", write(tmp_path, "wide.csv", WEEKDAYS.to_csv())])


ZONES = {"A": "America/New_York", "B": "Asia/Tokyo", "C": "Europe/London"}


@pytest.mark.parametrize("hour", [0, 16])
def test_time_zones_meet_on_the_local_day(tmp_path, hour):
    local = WEEKDAYS.shift(hour, "h")
    series = {name: local[name].tz_localize(zone) for name, zone in ZONES.items()}
    for name, prices in series.items():
        prices.to_csv(tmp_path / f"{name}.csv")
    joined = pd.concat(
        {name: prices.tz_convert("UTC") for name, prices in series.items()}, axis=1, sort=True
    )
    for source in (
        tmp_path,
        {name: prices.to_frame() for name, prices in series.items()},
        joined,
        joined.tz_convert(ZONES["A"]),
    ):
        assert_returns(read(source), WEEKDAYS)


def test_monthly_bars_of_two_zones():
    monthly = WEEKDAYS[:36].set_axis(pd.date_range("2020-01", periods=36, freq="MS"))
    series = [monthly[name].tz_localize(zone).tz_convert("UTC") for name, zone in ZONES.items()]
    assert_returns(read(pd.concat(series, axis=1, sort=True)), monthly, 12)


def test_prices_within_a_day_meet_at_their_moments():
    hourly = EVERY_DAY.set_axis(pd.date_range("2024-10-24", periods=200, freq="h", tz="UTC"))
    parts = {name: hourly[[name]].tz_convert(zone) for name, zone in ZONES.items()}
    assert_returns(read(parts), hourly, None)


def test_tables_of_different_kinds_are_refused():
    with pytest.raises(jackgap.InputError, match=r"different kinds.*'B' returns"):
        read({"A": WEEKDAYS[["A"]], "B": WEEKDAYS[["B"]].pct_change()})
    with pytest.raises(jackgap.InputError, match=r"0 periods.*A lacks"):
        read({"A": on(2)[["A"]], "B": on(4)[["B"]]})


def test_a_months_last_day_meets_its_last_trading_day():
    ends = WEEKDAYS.resample("ME").last()[:-1]
    parts = {
        "A": ends[["A"]],
        "B": WEEKDAYS[["B"]].resample("BME").last()[:-1],
        "C": WEEKDAYS[["C"]],
    }
    assert_returns(read(parts), ends, 12)
    assert_returns(read(pd.concat(parts.values(), axis=1, sort=True)), ends, 12)
    for bars in (WEEKDAYS.resample("MS").last(), on(0)):
        with pytest.raises(jackgap.InputError, match="'A' is dated by the first day"):
            read(parts | {"A": bars[["A"]]})


@pytest.mark.long
def test_several_files_serve_every_command(tmp_path):
    files = [
        write(tmp_path, f"{name}.csv", prices.to_csv()).name for name, prices in WEEKDAYS.items()
    ]
    options = ["--candidate", "A=1", "--workers", 0, "--out", "kept"]
    result = run_json("assess", *files, *options, "-r", 4, cwd=tmp_path)
    assert result["digest"] == jackgap.assess(WEEKDAYS, candidate="A=1", r=4, workers=0).digest
    assert jackgap.replay(tmp_path / "kept").difference == 0
    config = write(tmp_path, "job.toml", f"model = {json.dumps(files)}\n")
    repeat = run_json("certify", "--config", config, "--no-exact", "--time", 0.3, *options[:4])[
        "repeat"
    ]
    assert repeat[2:5] == [str(tmp_path / name) for name in files]
    done = run("solve", *files, "--assets", "A", "B", cwd=tmp_path)
    assert done.returncode == 2 and "there is no file 'B'" in done.stderr
