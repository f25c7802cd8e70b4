"""Generators of synthetic quotes and prices, in the shapes that vendors give them."""

import string

import numpy as np
import pandas as pd

from jackgap.inputs.markets.loading import read_market
from support import choices

CALENDARS = {"B": 252, "D": 365, "W-FRI": 52, "ME": 12}
ENGLISH = ["Open", "High", "Low", "Close", "Volume", "Adj Close", "Change", "Market Cap", "VWAP"]


def read(source, **options):
    """Read market data with the options that a user would give."""
    checked = choices(**options)
    return read_market(
        source, checked.reading, checked.portfolio.assets, checked.portfolio.periods_per_year
    )


def quotes(rng, periods, frequency="B"):
    """Simulate every quote field of one security, from a path of 20 trades in each period."""
    sigma = np.exp(rng.uniform(np.log(0.06), np.log(0.9))) / CALENDARS[frequency] ** 0.5
    steps = rng.standard_t(5, (periods, 20)) * sigma / 6
    steps[:, 0] *= rng.choice([0, 1, 2.5])
    path = np.exp(rng.uniform(2, 8) + steps.cumsum().reshape(periods, 20))
    close = path[:, -1].round(2)
    fields = {"Open": path[:, 0], "High": path.max(axis=1), "Low": path.min(axis=1)}
    if rng.random() < 0.25:
        # As people make quotes up: nothing but a heading tells this open from the close.
        opens = close * (1 + rng.normal(0, sigma / 3, periods))
        margin = sigma * rng.choice([0.5 * np.ones(periods), rng.random(periods)])
        high, low = np.maximum(opens, close) * (1 + margin), np.minimum(opens, close) * (1 - margin)
        fields = {"Open": opens, "High": high, "Low": low}
    activity = np.convolve(rng.normal(0, 0.1, periods + 9), np.ones(10), "valid")
    activity += rng.normal(0, rng.uniform(0.12, 0.5), periods)
    volume = np.exp(rng.uniform(7, 18) + activity).round()
    dividends = np.where(np.arange(periods) % 13 == 7, 0.99, 1.0)
    frame = pd.DataFrame(fields).round(2)
    frame["Close"], frame["Volume"] = close, volume
    frame["Adj Close"] = (close * np.append(dividends[1:], 1)[::-1].cumprod()[::-1]).round(6)
    frame["Change"] = (100 * frame["Close"].pct_change()).round(2)
    frame["Market Cap"] = (close * 3e7 * (1 + 1e-4 * np.arange(periods))).round()
    frame["VWAP"] = np.clip(path.mean(axis=1).round(2), frame["Low"], frame["High"])
    return frame.set_axis(pd.date_range("2015-01-05", periods=periods, freq=frequency))


def random_words(rng, count):
    """Make distinct headings that mean nothing."""
    alphabet = list(rng.choice([string.ascii_uppercase, string.ascii_lowercase, "აბგდევზთიკლმნ"]))
    return [f"{''.join(rng.choice(alphabet, 3))}{alphabet[k]}" for k in range(count)]


def disguised_quotes(rng):
    """Return a CSV text with random or no headings, its right prices, and its fields."""
    frame = quotes(rng, rng.choice([6, 10, 15, 25, 60, 250]), rng.choice(list(CALENDARS)))
    usual = [ENGLISH[:5], ENGLISH[:4], ENGLISH[1:5], ENGLISH[3:5], ["Open", "Close", "Volume"]]
    fields = usual[rng.choice(5, p=[0.5, 0.15, 0.15, 0.1, 0.1])]
    fields = fields + [name for name in ENGLISH[5:] if rng.random() < 0.25]
    right = frame["Adj Close" if "Adj Close" in fields else "Close"]
    frame = frame[fields].assign(Date=frame.index)[rng.permutation([*fields, "Date"])]
    headings = random_words(rng, frame.shape[1]) if rng.random() < 0.7 else False
    return frame[:: rng.choice([1, -1])].to_csv(header=headings, index=False), right, fields


def assets(rng, periods, count, frequency="B"):
    """Simulate prices of different assets, which may begin at one level and move much alike."""
    common = rng.choice([0, 0.5, 0.9, 0.99])
    moves = rng.standard_t(5, (periods, count + 1)) / 1.3
    moves = common**0.5 * moves[:, :1] + (1 - common) ** 0.5 * moves[:, 1:]
    sigma = np.exp(rng.uniform(np.log(0.05), np.log(0.8), rng.choice([1, count])))
    levels = np.exp(rng.uniform(2, 7, count)) if rng.random() < 0.5 else 100
    prices = levels * np.exp((moves * sigma / CALENDARS[frequency] ** 0.5).cumsum(axis=0))
    dates = pd.date_range("2015-01-05", periods=periods, freq=frequency)
    return pd.DataFrame(prices.round(2), dates, [f"A{k}" for k in range(count)])
