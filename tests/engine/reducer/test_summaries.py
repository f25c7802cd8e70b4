"""A study that keeps summaries says what one that keeps every value says."""

import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.procedures import registry
from jackgap.procedures.family import Family
from jackgap.reducer.estimates import Estimator
from support import CASE, snapshot

EVERY = "mrp,jackknife,adaptive,calibrated,srp,a2rp,bagging,bootstrap"
SUMMARIES = {"keep": "summaries", "workers": 0}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("jackgap.commands.assess.write_report", lambda *_: None)


def numbers(result):
    """Everything that it says, apart from how it was kept."""
    flat = pd.json_normalize(result.to_dict()).iloc[0].to_dict()
    return {
        k: v for k, v in flat.items() if not k.startswith(("digest", "inputs", "writers", "notes"))
    }


def assert_alike(ours, theirs):
    ours, theirs = numbers(ours), numbers(theirs)
    assert ours.keys() == theirs.keys()
    for key, value in theirs.items():
        assert ours[key] == (pytest.approx(value, 1e-9, 0) if type(value) is float else value), key


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("etf14", CASE | {"runs": 700}),
        ("farmer", {"runs": 9, "estimators": "mrp", "n": 7, "r": 3}),
        ("newsvendor", {"runs": 20, "n": 20, "estimators": EVERY, "resamples": 25, "splits": 2}),
        ("newsvendor", {"runs": 20, "sampling": "lhs", "n": 8}),
        ("newsvendor", {"runs": 3, "tolerance": 1}),
    ],
)
def test_the_same_measures_now_and_later(tmp_path, model, options):
    folders = [tmp_path / "summaries", tmp_path / "values"]
    ours = jackgap.study(model, **options, **SUMMARIES, out=folders[0])
    assert_alike(ours, jackgap.study(model, **options, workers=0, out=folders[1]))
    later = {"q": 0.7, "beta": 0.8} | ({} if "tolerance" in options else {"confidence": 0.9})
    assert_alike(*(jackgap.load(folder, **later) for folder in folders))


def test_one_digest_however_it_is_split_resumed_or_extended(tmp_path):
    whole = jackgap.study("etf14", **CASE, **SUMMARIES, runs=30)
    for runs in (7, 20, 30):
        part = jackgap.study("etf14", **CASE, **SUMMARIES, runs=runs, out=tmp_path, per_task=90)
    assert "Resumed: 800 of 1,200 replications were in the store." in part.notes
    spread = jackgap.study("etf14", **CASE, keep="summaries", runs=30, workers=2, per_task=1)
    assert whole.digest == part.digest == spread.digest == jackgap.load(tmp_path).digest
    assert whole.digest != jackgap.study("etf14", **CASE, **SUMMARIES, runs=30, seed=1).digest
    pieces = sorted(tmp_path.glob("values/*.npy"))
    assert sum(np.load(piece).nbytes for piece in pieces) < 1200 * 11 * 8 / 10
    pieces[1].unlink()
    assert (jackgap.load(tmp_path).partial, jackgap.load(tmp_path).runs) == (True, 17)
    assert jackgap.study("etf14", **CASE, **SUMMARIES, runs=30, out=tmp_path).digest == whole.digest


def test_any_replication_can_be_replayed_and_the_summaries_exported(tmp_path):
    options = {"candidate": "order=8", "r": 5, "runs": 4}
    values = jackgap.study("newsvendor", **options, workers=0).values
    jackgap.study("newsvendor", **options, **SUMMARIES, out=tmp_path / "out")
    again = jackgap.replay(tmp_path / "out", run=2, replication=3)
    assert again.values == {column: own[2, 3] for column, own in values.items()}
    assert again.difference == 0
    jackgap.load(tmp_path / "out", csv=tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv")
    np.testing.assert_allclose(table["moment_1"], (values["full"] - values["candidate"]).mean(1))
    before = snapshot(tmp_path)
    with pytest.raises(jackgap.InputError, match="it has --keep summaries"):
        jackgap.study("newsvendor", **options, workers=0, out=tmp_path / "out")
    assert snapshot(tmp_path) == before


def test_a_study_that_would_not_fit_names_the_option(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 20 * 10**9)
    with pytest.raises(jackgap.InputError, match=r"135\.0 GB .* 20\.0\. Use --keep summaries"):
        jackgap.study("etf14", runs=25_000_000)


def test_an_estimator_that_needs_every_value_is_refused_before_any_work(tmp_path, monkeypatch):
    greedy = Estimator("greedy", lambda values, _: values["full"], rank=99, replicated=True)
    monkeypatch.setattr(registry, "FAMILIES", [*registry.FAMILIES, Family((greedy,))])
    with pytest.raises(jackgap.InputError, match="greedy: this estimator needs every value"):
        jackgap.study("newsvendor", estimators="greedy", keep="summaries", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_what_cannot_be_read_or_compared_is_said(tmp_path, monkeypatch):
    out, table = tmp_path / "out", tmp_path / "summaries.csv"
    jackgap.study("newsvendor", splits=2, runs=2, keep="summaries", workers=0, out=out)
    assert "nothing was compared" in jackgap.replay(out, run=600).notes[-1]
    jackgap.load(out, csv=table)
    with pytest.raises(jackgap.InputError, match="holds summaries"):
        jackgap.load(table)
    monkeypatch.setattr("jackgap.store.record.FAMILIES", [])
    with pytest.raises(jackgap.InputError, match="needs the procedure 'splits'"):
        jackgap.load(out)
