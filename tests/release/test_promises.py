"""The two promises: what a release stored still extends, and what it offered still works.

Release 1.0 wrote everything in tests/stores/format-1, and release 1.1 everything in format-2.
Never write them again: users' will not be.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jackgap
from jackgap.models import fingerprint
from support import ROOT, model_of, run, snapshot

STORES = ROOT / "tests" / "stores"


def commands_in(release, file="commands"):
    commands = json.loads((STORES / release / f"{file}.json").read_text())
    return {f"{release}/{name}": command for name, command in commands.items()}


COMMANDS = commands_in("format-1") | commands_in("format-2")
CERTIFICATES, UNFINISHED = (commands_in("format-2", own) for own in ("certificates", "unfinished"))
SCRIPTS = ["format-1/script-class", "format-1/script-cvxpy"]
#: Sentences, versions, what is quoted, and what depends on the processor's last bits.
FREE_TO_CHANGE = {"notes", "warnings", "versions", "lead", "digest", "retries", "inputs"}
FREE_TO_CHANGE |= {"writers"}


def assert_holds(before, now, place="", rel=1e-6):
    """Everything in ``before`` is in ``now``, which may hold more."""
    if isinstance(before, dict):
        assert before.keys() <= now.keys(), place
        assert before.get("inputs", {}).keys() <= now.get("inputs", {}).keys(), place
        for key in before.keys() - FREE_TO_CHANGE:
            # The reason is one of the notes, whose wording may change, but not its presence.
            pair = (own[key] is None if key == "lead_reason" else own[key] for own in (before, now))
            assert_holds(*pair, f"{place}/{key}", rel)
    elif isinstance(before, list):
        assert len(before) == len(now), place
        for k, pair in enumerate(zip(before, now, strict=True)):
            assert_holds(*pair, f"{place}/{k}", rel)
    elif isinstance(before, float):
        assert now == pytest.approx(before, rel=rel, abs=1e-9), place
    else:
        assert now == before, place


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Copies a store, and moves into a copy of its release's inputs."""

    def copied(name):
        inputs = Path(name).with_name("inputs")
        monkeypatch.chdir(shutil.copytree(STORES / inputs, tmp_path / inputs, dirs_exist_ok=True))
        return shutil.copytree(STORES / name, tmp_path / name, dirs_exist_ok=True)

    return copied


def call(command, **more):
    name, *words = shlex.split(command)
    if "--no-exact" in words:
        words.remove("--no-exact")
        more["no_exact"] = True
    model, words = words[: len(words) % 2], words[len(words) % 2 :]
    flags = [flag.lstrip("-").replace("-", "_") for flag in words[::2]]
    options = dict(zip(flags, words[1::2], strict=True)) | more
    return getattr(jackgap, name)(*model, **options, workers=0)


@pytest.mark.parametrize("name", [*COMMANDS, *SCRIPTS])
def test_a_store_opens_whole_and_is_left_alone(copy, name):
    store = copy(name)
    before, written = snapshot(store), json.loads((store / "result.json").read_text())
    opened = jackgap.load(store)
    assert opened.digest == written["digest"]
    if name != "format-1/reproduce":
        assert_holds(written, opened.to_dict(), rel=1e-9)
    assert snapshot(store) == before


@pytest.mark.parametrize("name", COMMANDS)
def test_the_same_command_resumes_and_extends(copy, monkeypatch, name):
    monkeypatch.setattr("jackgap.output.drawing.save_chart", lambda *_: Path(__file__))
    store, command = copy(name), COMMANDS[name]
    before, pieces = jackgap.load(store), set(store.rglob("*.npy"))
    assert call(command, out=store).digest == before.digest
    assert set(store.rglob("*.npy")) == pieces
    if "--runs" not in command:
        return
    call(command, out=store, runs=3)
    assert pieces < set(store.rglob("*.npy"))
    # With its pieces gone, the store is solved afresh under the rules that it was written with.
    extended = jackgap.load(store)
    for piece in list(store.rglob("*.npy")):
        piece.unlink()
    call(command, out=store, runs=3)
    results = (before, extended, jackgap.load(store))
    for old, new, fresh in zip(*(getattr(r, "studies", [r]) for r in results), strict=True):
        assert new.runs == 3
        for column, values in new.values.items():
            np.testing.assert_array_equal(values[:2], old.values[column])
            np.testing.assert_allclose(values, fresh.values[column], rtol=1e-7, atol=1e-9)


def test_a_scripts_own_models_extend(copy):
    stores = [copy(name) for name in SCRIPTS]
    script = [sys.executable, "notebook.py", stores[0].parent, "3"]
    studies = json.loads(subprocess.check_output(script))
    for store in stores:
        assert "Resumed: 6 of 9 replications were in the store." in studies[store.name]["notes"]


@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [
        ("format-1/subclass-shared", "own.py", '"level": 0.75', '"level": 0.76'),
        ("format-1/cvxpy-everything", "tariff.py", "3.0", "3.25"),
        ("format-1/smps-integer", "trucks/trucks.cor", "YARD 8", "YARD 9"),
        ("format-2/module-list", "plant.py", "[40, 70, 100]", "[40, 71, 100]"),
        ("format-2/pulp", "tools.py", "order - 20", "order - 21"),
    ],
)
def test_an_old_store_still_refuses_another_model(copy, name, file, old, new):
    store = copy(name)
    Path(file).write_text(Path(file).read_text().replace(old, new))
    done = run(*shlex.split(COMMANDS[name]), "--workers", 0, "--out", store)
    assert done.returncode == 2 and "have changed" in done.stderr


@pytest.mark.parametrize(
    "source", ["etf14", "newsvendor", "farmer", "prices.csv", "trucks", "bakery.py:model"]
)
def test_a_fingerprint_never_looks_inside_our_own_objects(copy, monkeypatch, source):
    copy("format-1/inputs")
    met, children = set(), fingerprint._children
    monkeypatch.setattr(fingerprint, "_children", lambda i: met.add(type(i)) or children(i))
    fingerprint.fingerprint(model_of(source).identity())
    assert {kind.__name__ for kind in met if kind.__module__.startswith("jackgap")} <= {"Labelled"}


def test_a_program_written_against_the_first_release(copy):
    copy("format-1/inputs")
    here = Path(__file__).parent
    seen = json.loads(subprocess.check_output([sys.executable, here / "program.py"]))
    assert_holds(json.loads((here / "seen.json").read_text()), seen, rel=1e-4)


def test_a_program_written_against_the_second_release(copy):
    copy("format-2/inputs")
    here, beside = Path(__file__).parent, os.environ | {"PYTHONPATH": "."}
    printed = subprocess.check_output([sys.executable, here / "program_2.py"], env=beside)
    # mpi-sppy greets whoever imports it.
    seen = json.loads(printed[printed.index(b"{") :])
    before = json.loads((here / "seen_2.json").read_text())
    for results in (before["results"], seen["results"]):
        for result in (own for own in results.values() if "seconds" in own):
            result["seconds"] = type(result["seconds"]).__name__
    # The limit that is quoted has since gained an allowance for the tail, and can only be higher.
    then, now = (own["results"]["summaries"]["quoted"] for own in (before, seen))
    for key in ("mean_upper", "mean_upper_se"):
        assert then.pop(key) < now[key]
    assert_holds(before, seen, rel=1e-4)


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_certificate_resumes_to_the_same_answer(copy, monkeypatch, name):
    monkeypatch.setattr("jackgap.output.drawing.save_chart", lambda *_: Path(__file__))
    store = copy(name)
    written = json.loads((store / "result.json").read_text())
    # The command holds the model's path, and the digest the processor's last bits.
    repeat, pieces = written.pop("repeat"), list(store.rglob("*.npy"))
    if pieces:
        assert jackgap.load(store).digest == written["run"]["digest"]
    for _ in ("whole", "without its values"):
        resumed = call(CERTIFICATES[name], out=store)
        assert_holds(written, resumed.to_dict())
        assert (resumed.repeat or [])[3:] == (repeat or [])[3:]
        assert "Resumed: the plan was in the store." in resumed.notes
        for piece in pieces:
            piece.unlink(missing_ok=True)


@pytest.mark.parametrize("name", UNFINISHED)
def test_the_parts_of_an_unfinished_replication_are_used(copy, name):
    resumed = call(UNFINISHED[name], out=copy(name))
    assert any(note.startswith("Resumed: ") for note in resumed.notes)
    assert_holds(json.loads((STORES / f"{name}.finished.json").read_text()), resumed.to_dict())


@pytest.mark.parametrize("name", ["format-1/fixed-width", "format-1/relative-width"])
def test_an_old_sequential_store_keeps_its_rule_with_a_warning(copy, name):
    store = copy(name)
    for result in (jackgap.load(store), call(COMMANDS[name], out=store, runs=4)):
        assert "keeps the sequential rule of jackgap 1.0" in result.warnings[0]
        assert result.values["scenarios"].min() < 2000
    assert not call(COMMANDS[name]).warnings


@pytest.mark.parametrize("base", [jackgap.Model, jackgap.CvxpyModel])
def test_a_users_subclass_may_assign_to_any_name(base):
    assert not [name for name in dir(base) if isinstance(getattr(base, name), property)]


def test_an_old_store_keeps_its_periods_with_a_warning(copy):
    store, command = copy(name := "format-1/prices-holiday"), COMMANDS[name]
    resumed, fresh = call(command, out=store, runs=3), call(command)
    assert "27 periods" in resumed.notes[0] and "jackgap 1.0 read" in resumed.warnings[0]
    assert "28 periods" in fresh.notes[0] and "jackgap 1.0" not in str(fresh.warnings)
    assert jackgap.replay(store, run=2).difference == 0


@pytest.mark.parametrize(("name", "is_drawn"), [("bagging-drawn", True), ("bagging-rows", False)])
def test_an_old_store_of_bagging_keeps_its_rows(copy, monkeypatch, name, is_drawn):
    monkeypatch.setattr("jackgap.output.drawing.save_chart", lambda *_: Path(__file__))
    store = copy(name := f"format-2/{name}")
    before = jackgap.load(store)
    for piece in list(store.rglob("*.npy")):
        piece.unlink()
    again = call(COMMANDS[name], out=store)
    assert again.upper == pytest.approx(before.upper, rel=1e-7)
    assert any("drew from the table" in warning for warning in again.warnings) == is_drawn
