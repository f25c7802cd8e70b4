"""Storing, resuming, extending and refusing."""

import json
import os
import shutil
import stat
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.jobs.job import Job
from jackgap.replication.replicator import Replicator
from jackgap.store.folder import sole_writer
from support import CASE, EXAMPLES, ROOT, run, snapshot, write

SMALL = CASE | {"n": 20, "r": 5, "workers": 0}


@pytest.fixture(autouse=True)
def solved(monkeypatch):
    """The replications that were solved. Figures have their own tests, and are slow to draw."""
    monkeypatch.setattr(Job, "check_store", lambda _: None)
    numbers, real = [], Replicator.__call__
    monkeypatch.setattr(
        Replicator, "__call__", lambda self, own: numbers.extend(own) or real(self, own)
    )
    monkeypatch.setattr("jackgap.commands.assess.write_report", lambda *_: None)
    return numbers


def in_three_pieces(out):
    for runs in (2, 4, 6):
        whole = jackgap.study("etf14", **SMALL, runs=runs, out=out)
    return whole, sorted((out / "values").glob("*.npy"))


def test_more_runs_solve_only_what_is_missing(tmp_path, solved):
    whole, _ = in_three_pieces(tmp_path)
    fewer = jackgap.study("etf14", **SMALL, runs=3, out=tmp_path, confidence=0.8)
    assert solved == list(range(30))
    assert (
        whole.digest
        == jackgap.study("etf14", **SMALL, runs=6).digest
        == jackgap.load(tmp_path).digest
    )
    assert fewer.digest == jackgap.study("etf14", **SMALL, runs=3).digest


def test_numpy_and_pandas_alone_read_a_store_and_its_export(tmp_path):
    whole, pieces = in_three_pieces(tmp_path / "store")
    stored = pd.concat(pd.DataFrame(np.load(path, allow_pickle=False)) for path in pieces)
    jackgap.load(tmp_path / "store", csv=tmp_path / "values.csv")
    exported = pd.DataFrame(np.genfromtxt(tmp_path / "values.csv", delimiter=",", names=True))
    quarters = [f"quarter_{k}" for k in range(1, 5)]
    assert list(exported) == [
        "run",
        "replication",
        "full",
        "half_1",
        "half_2",
        *quarters,
        "candidate",
        *(name for name in whole.values if name.startswith("influence_")),
    ]
    np.testing.assert_array_equal(exported, stored[exported.columns])
    np.testing.assert_array_equal(exported["half_2"], whole.values["half_2"].ravel())
    again = jackgap.load(tmp_path / "values.csv", true_gap=whole.true_gap)
    assert (again.digest, again.quoted.mean_upper) == (whole.digest, whole.quoted.mean_upper)


@pytest.mark.parametrize(
    "harm", [lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"\x01" + b[-8:], lambda b: b""]
)
def test_a_damaged_piece_is_reported_and_solved_again(tmp_path, solved, harm):
    whole, pieces = in_three_pieces(tmp_path)
    pieces[1].write_bytes(harm(pieces[1].read_bytes()))
    partial = jackgap.load(tmp_path)
    assert (partial.partial, partial.runs) == (True, 4)
    assert str(partial).startswith("From a partial store")
    solved.clear()
    resumed = jackgap.study("etf14", **SMALL, runs=6, out=tmp_path)
    assert (resumed.digest, solved) == (whole.digest, list(range(10, 20)))
    assert "damaged" in resumed.warnings[0]
    assert not jackgap.load(tmp_path).partial


def test_a_damaged_manifest_gives_way_to_its_copy(tmp_path):
    whole, _ = in_three_pieces(tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"maximise": true', '"maximise": false'))
    assert jackgap.load(tmp_path).estimators == whole.estimators


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"n": 24},
        {"r": 6},
        {"gamma": 0.3},
        {"penalty": 0.001},
        {"solver": "clarabel"},
        {"candidate": {"BTK": 1}},
        {"candidate": None},
        {"estimators": "mrp"},
        {"sampling": "lhs"},
    ],
    ids=str,
)
def test_other_inputs_are_refused_and_nothing_is_touched(tmp_path, change):
    in_three_pieces(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(jackgap.InputError, match="other inputs"):
        jackgap.study("etf14", **SMALL | change, runs=8, out=tmp_path)
    assert snapshot(tmp_path) == before


MODEL_WITH_DATA = """
from pathlib import Path
import cvxpy as cp, numpy as np, jackgap
from neighbour import PRICE
demands = np.loadtxt(Path(__file__).with_name("demands.txt"))
def problem(d):
    x = cp.Variable(name="x")
    return cp.Problem(cp.Maximize(PRICE() * cp.mean(cp.minimum(x, d)) - 5 * x))
def model():
    return jackgap.CvxpyModel(lambda rng, n: rng.choice(demands, n), problem)
"""


@pytest.mark.parametrize(
    ("source", "changed", "old", "new"),
    [
        ("prices.csv", "prices.csv", "1200.0", "1200.01"),
        ("depot", "depot/depot.sto", "62", "63"),
        ("m.py:model", "m.py", "5 * x", "6 * x"),
        ("m.py:model", "demands.txt", "9", "8"),
        ("m.py:model", "neighbour.py", "15", "16.5"),
    ],
)
def test_a_changed_file_is_refused_and_a_moved_one_is_not(tmp_path, source, changed, old, new):
    first = shutil.copytree(EXAMPLES, tmp_path / "first")
    for name, text in {
        "m.py": MODEL_WITH_DATA,
        "demands.txt": "1\n4\n9\n",
        "neighbour.py": "def PRICE():\n    return 15\n",
    }.items():
        write(first, name, text)
    options = {"n": 8, "r": 2, "out": tmp_path / "out"}
    digest = jackgap.assess(first / source, **options).digest
    moved = first.rename(tmp_path / "moved")
    assert jackgap.assess(moved / source, **options).digest == digest
    write(moved, changed, (moved / changed).read_text().replace(old, new))
    with pytest.raises(jackgap.InputError, match="the model, its data or its options have changed"):
        jackgap.assess(moved / source, **options)


@pytest.mark.parametrize(
    "wrap", [lambda k: type("C", (), {"k": k}), lambda k: SimpleNamespace(k=k)]
)
def test_a_changed_parameter_of_a_notebooks_model_is_refused(tmp_path, wrap):
    def model(settings):
        def problem(rows):
            return cp.Problem(
                cp.Minimize(cp.mean(cp.abs(cp.Variable(name="x") - settings.k * rows)))
            )

        return jackgap.CvxpyModel(lambda rng, n: rng.random(n), problem)

    options = {"n": 8, "r": 2, "out": tmp_path}
    assert len({jackgap.assess(model(wrap(2)), **options).digest for _ in range(2)}) == 1
    with pytest.raises(jackgap.InputError, match="have changed"):
        jackgap.assess(model(wrap(3)), **options)


def test_a_sweep_can_grow_but_not_be_replaced(tmp_path):
    options = {"candidate": "order=7", "r": 2, "runs": 2, "workers": 0, "out": tmp_path}
    jackgap.study("newsvendor", n=[8, 16], **options)
    with pytest.raises(jackgap.InputError, match="other sizes"):
        jackgap.study("newsvendor", n=[32, 64], **options)
    assert len(jackgap.study("newsvendor", n=[8, 16, 32], **options).studies) == 3
    with pytest.raises(jackgap.InputError, match="own files"):
        jackgap.load(tmp_path / "n8-r2", csv=tmp_path / "manifest.json")


@pytest.mark.parametrize("name", ["thesis.tex", "manifest.json"])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name):
    write(tmp_path, name, "{}")
    for call in (jackgap.assess, jackgap.scale):
        with pytest.raises(jackgap.InputError, match="not jackgap's"):
            call("etf14", out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_second_writer_is_refused(tmp_path):
    jackgap.assess("etf14", out=tmp_path)
    with sole_writer(tmp_path):
        before = snapshot(tmp_path)
        done = run("assess", "etf14", "--out", tmp_path)
        assert (done.returncode, "another jackgap is writing" in done.stderr) == (2, True)
        assert snapshot(tmp_path) == before


def test_a_folder_is_synced_after_every_rename(tmp_path, monkeypatch):
    events, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("rename") or replace(*paths))
    monkeypatch.setattr(
        os,
        "fsync",
        lambda fd: events.append("folder" if stat.S_ISDIR(os.fstat(fd).st_mode) else "file"),
    )
    jackgap.assess("newsvendor", out=tmp_path / "new")
    written = " ".join(events)
    assert written.count("rename") == written.count("file rename folder") >= 3
    assert events[0] == "folder"


def test_a_later_format_is_refused_by_name(tmp_path):
    write(tmp_path, "manifest.json", json.dumps({"jackgap_format": 4}))
    with pytest.raises(jackgap.InputError, match="store format 4"):
        jackgap.load(tmp_path)


@pytest.mark.parametrize(
    ("model", "options"),
    [("etf14", SMALL), ("farmer", {"workers": 0}), ("newsvendor", {"tolerance": 1, "workers": 0})],
)
def test_any_replication_can_be_replayed(tmp_path, model, options):
    whole = jackgap.study(model, **options, runs=3, out=tmp_path)
    last = whole.inputs["r"] - 1
    again = jackgap.replay(tmp_path, run=2, replication=last)
    assert again.difference == 0
    assert again.values == {column: values[2, last] for column, values in whole.values.items()}


@pytest.mark.parametrize(
    ("model", "options", "digest"),
    [
        (
            "etf14",
            SMALL | {"splits": 2, "estimators": "mrp,jackknife,adaptive,calibrated,a2rp"},
            "68042bcb87d6b3d38c494ba1dd3d46289ad8c8efc6365cf24ff71fac3e65ac97",
        ),
        (
            "farmer",
            {"n": 20, "r": 5, "workers": 0},
            "0ec4ddb6ccefeb57af86e5584b585c5c7bb8fba181f475e912fa2df74cad8aeb",
        ),
    ],
)
def test_a_store_of_format_1_opens_and_resumes(tmp_path, solved, model, options, digest):
    """Written by the first release. Never write it again: users' stores will not be."""
    store = shutil.copytree(ROOT / "tests" / "stores" / "format-1" / model, tmp_path / "store")
    opened = jackgap.load(store)
    assert opened.digest == digest
    resumed = jackgap.study(model, **options, runs=5, out=store)
    assert solved == list(range(15, 25))
    fresh = jackgap.study(model, **options, runs=5)
    for column, values in resumed.values.items():
        np.testing.assert_array_equal(values[:3], opened.values[column])
        np.testing.assert_allclose(values, fresh.values[column], rtol=1e-9, atol=1e-9)
