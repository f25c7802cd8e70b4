"""Telling one security's quotes from several assets by their numbers, whatever the headings."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import jackgap
from market_files import CALENDARS, ENGLISH, assets, disguised_quotes, quotes, random_words, read
from support import ROOT, write


def traded(seed, periods=120):
    """Simulate quotes from a path of trades, whose open is near the close before it."""
    rng = np.random.default_rng(seed)
    draws = (quotes(rng, periods) for _ in range(99))
    return next(
        q for q in draws if (q.Open - q.Close).abs().mean() > 0.6 * q.Close.diff().abs().mean()
    )


QUOTES = traded(0)
UNKNOWN = dict(zip(ENGLISH, ["გა", "მა", "და", "ხუ", "მო", "კო", "ცვ", "კა", "სა"], strict=True))


def returns_of(prices):
    prices = np.asarray(prices).reshape(len(prices), -1)
    return prices[1:] / prices[:-1]


def outcome(source, prices):
    """Return "read" after checking the returns, or "refused" if the error names an option."""
    try:
        gross = read(source).gross
    except jackgap.InputError as error:
        assert "--" in str(error)
        return "refused"
    np.testing.assert_allclose(gross, returns_of(prices), rtol=1e-6)
    return "read"


@pytest.mark.long
def test_most_disguised_quotes_are_read_and_none_wrongly(tmp_path):
    is_read = {"short": [], "long": []}
    for seed in range(500):
        text, right, _ = disguised_quotes(np.random.default_rng(seed))
        length = "long" if len(right) >= 60 else "short"
        is_read[length].append(outcome(write(tmp_path, "q.csv", text), right) == "read")
    # A quarter of them have a made-up open, which no number tells from the close.
    assert np.mean(is_read["long"]) > 0.75
    assert np.mean(is_read["short"]) > 0.5


def test_true_headings_are_always_read_and_shuffled_ones_never_mislead():
    for seed in range(60):
        frame, rng = traded(seed)[ENGLISH[:5]], np.random.default_rng(seed)
        order = rng.permutation(ENGLISH[:5])
        assert outcome(frame[order], frame["Close"]) == "read"
        # Headings that the numbers contradict may be refused, but the error's remedy must work.
        if outcome(shuffled := frame.set_axis(order, axis=1), frame["Close"]) == "refused":
            gross = read(shuffled, field=order[ENGLISH.index("Close")]).gross
            np.testing.assert_array_equal(gross, returns_of(frame["Close"]))


def test_assets_are_never_taken_for_a_quote():
    outcomes = Counter()
    for seed in range(300):
        rng = np.random.default_rng(seed)
        periods, count = rng.choice([6, 15, 25, 60, 250]), rng.choice([2, 3, 4, 5, 20])
        frame = assets(rng, periods, count, rng.choice(list(CALENDARS)))
        frame.columns = random_words(rng, count) if count < 13 else frame.columns
        outcomes[periods >= 60, outcome(frame, frame)] += 1
    assert not outcomes[True, "refused"]
    assert outcomes[False, "refused"] < 0.05 * outcomes[False, "read"]


@pytest.mark.parametrize(
    "headings",
    [
        "始値,高値,安値,終値,出来高",
        "시가,고가,저가,종가,거래량",
        "Откр.,Макс.,Мин.,Цена,Объём",
        "Açılış,Yüksek,Düşük,Kapanış,Hacim",
        "Apertura,Massimo,Minimo,Prezzo di chiusura,Volumi",
        "1. open,2. high,3. low,4. close,5. volume",
    ],
)
def test_a_heading_names_the_close_where_the_numbers_cannot(headings):
    close = QUOTES["Close"][:9]
    opens = (close * np.resize([1.002, 0.997, 0.999], 9)).round(2)
    fields = [opens, np.maximum(opens, close) + 0.3, np.minimum(opens, close) - 0.3, close]
    frame = pd.concat([*fields, QUOTES["Volume"][:9]], axis=1, keys=headings.split(","))
    assert outcome(frame, close) == "read"
    with pytest.raises(jackgap.InputError, match=r"either may be its close.*--field"):
        read(unknown := frame.set_axis(list(UNKNOWN.values())[:5], axis=1))
    for field in ("ხუ", 5):
        np.testing.assert_array_equal(read(unknown, field=field).gross, returns_of(close))


def shapes(frames):
    """Yield several assets' quotes in each wide and long arrangement."""
    wide = pd.concat(frames, axis=1)
    long = pd.concat(frames, names=["ვინ", "როდის"]).reset_index()
    yield from (wide, wide.swaplevel(axis=1).sort_index(axis=1), long)
    yield wide.set_axis([f"{name}_{field}" for name, field in wide.columns], axis=1)
    yield long.assign(ვინ=long["ვინ"].astype(int))


def test_the_quotes_of_several_assets_under_unknown_headings():
    frames = {str(600_000 + k): traded(k)[ENGLISH[:7]].rename(columns=UNKNOWN) for k in range(3)}
    adjusted = pd.DataFrame({name: frame[UNKNOWN["Adj Close"]] for name, frame in frames.items()})
    for frame in shapes(frames):
        assert outcome(frame, adjusted) == "read" and read(frame).assets == list(frames)
    nameless = pd.concat(frames.values(), axis=1).set_axis(range(1, 22), axis=1)
    with pytest.raises(jackgap.InputError, match=r"like those of another.*--assets"):
        read(nameless)
    np.testing.assert_array_equal(read(nameless, assets=[6, 13, 20]).gross, returns_of(adjusted))


def test_a_volume_beside_each_price_is_dropped_with_a_warning():
    frames = [traded(k) for k in (1, 2)]
    columns = {
        "A": frames[0].Close,
        "x": frames[0].Volume,
        "B": frames[1].Close,
        "y": frames[1].Volume,
    }
    market = read(pd.DataFrame(columns))
    assert market.assets == ["A", "B"] and "Dropped 'x', 'y'" in market.warnings[0]
    with pytest.raises(jackgap.InputError, match="'x' must be volumes"):
        read(pd.DataFrame(columns).drop(columns="y"))


def test_a_volume_is_no_return():
    frame = pd.DataFrame({"A": QUOTES["Change"], "B": QUOTES["Volume"]})
    with pytest.raises(jackgap.InputError, match="'B' would return over 400%"):
        read(frame, values="percent")


def test_a_field_that_is_not_there():
    with pytest.raises(
        jackgap.InputError, match=r"no column of numbers 'Clsoe'. Did you mean 'Close'"
    ):
        read(QUOTES, field="Clsoe")
    np.testing.assert_array_equal(read(QUOTES, field="open").gross, returns_of(QUOTES["Open"]))


NAV = QUOTES["Close"]
UNITS = (9e8 + 1e6 * np.random.default_rng(0).normal(1, 1, len(NAV)).cumsum()).round()
FUNDS = {
    "基準価額,純資産総額": [NAV, (NAV * UNITS / 1e6).round()],
    "NAV per Share,Shares Outstanding": [NAV, UNITS],
    "单位净值,累计净值": [NAV, NAV + 0.6 * NAV.iloc[0].round()],
}


@pytest.mark.parametrize("headings", FUNDS)
def test_a_funds_size_is_no_asset(headings):
    frame = pd.DataFrame(dict(zip(headings.split(","), FUNDS[headings], strict=True)))
    assert outcome(frame, NAV) == "read"
    with pytest.raises(jackgap.InputError, match="--field"):
        read(unknown := frame.set_axis(["გა", "მა"], axis=1))
    np.testing.assert_array_equal(read(unknown, field="გა").gross, returns_of(NAV))


def test_funds_on_one_index_are_assets():
    noise = np.exp(np.random.default_rng(0).normal(0, 1e-4, (len(NAV), 3)).cumsum(axis=0))
    market = read(pd.DataFrame(NAV.to_numpy()[:, None] * [1, 0.9, 3] * noise, NAV.index))
    assert len(market.assets) == 3 and "all move as one" in market.warnings[0]


def test_a_short_file_in_a_legacy_code_page(tmp_path):
    text = (ROOT / "tests" / "tables" / "cn_quotes.csv").read_text()
    assert "Used '收盘价'" in " ".join(read(write(tmp_path, "q.csv", text, "gbk")).notes)


def test_adjusted_highs_beside_plain_ones():
    adjusted = (0.985 * QUOTES[ENGLISH[:4]]).add_prefix("adj")
    assert outcome(pd.concat([QUOTES[ENGLISH[:5]], adjusted], axis=1)[:60], NAV[:60]) == "read"


def test_a_tiny_price_beside_a_large_one():
    frame = pd.DataFrame({"A": 900 * NAV, "B": traded(1)["Close"] / 1e5})
    assert outcome(frame, frame) == "read"
