"""The command line: its messages, its exit statuses, and the config file."""

import dataclasses
import subprocess
import sys
import types
import typing
from contextlib import nullcontext

import pytest
from click.testing import CliRunner

import jackgap
from jackgap.cli import main
from jackgap.commands.help import COMMAND_HELP
from jackgap.commands.options import COMMANDS, options_of
from jackgap.commands.settings import Settings
from jackgap.errors import flag_of
from jackgap.inputs.choices import ModelChoices
from jackgap.jobs.true_gap import TrueGapChoices
from jackgap.procedures.family import ProcedureChoices
from support import CASE, CASE_FLAGS, EXAMPLES, run, run_json, write


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-n 25", "multiple of 4 to split the sample in quarters. Use -n 28, or --estimators mrp"),
        ("-r 1", "at least 2 replications"),
        ("--confidence 95", "fraction between 0 and 1: 0.95"),
        ("--confidence nan", "strictly between"),
        ("-q 0", "above 0"),
        ("-q -1", "above 0"),
        ("--beta 0.4", "from 0.5"),
        ("--beta 1", "from 0.5"),
        ("--gamma 1", "strictly between"),
        ("--gamma 0", "strictly between"),
        ("--candidate BTC=1", "no asset 'BTC'. Did you mean 'BTK'?"),
        ("--candidate BTK=1.2,GOX=-0.2", "negative weight"),
        ("--candidate BTK=0.5,GOX=0.4", "sum to 0.9"),
        ("--candidate BTK=0.5,btk=0.5", "named twice"),
        ("--candidate BTK=x,GOX=1", "cannot read"),
        ("--candidate nowhere.csv", "no file nowhere.csv"),
        ("--target BTK=0.5", "sum to 0.5"),
        ("--penalty 0.1", "Give --target"),
        ("-n 1e12", "maximum is 10,000,000"),
        ("--runs 90000000", "maximum of 1,000,000,000"),
        ("--seed -1", "at least 0"),
        ("--estimators jacknife", "Did you mean 'jackknife'?"),
        ("--utility log --gamma 0.5", "no use with --utility log"),
        ("--scheduler tcp://127.0.0.1:1 --workers 2", "Give one of them"),
        ("--max-weight 0.05", "at least 1"),
    ],
)
def test_bad_input_is_refused_before_any_cluster_starts(arguments, message, monkeypatch):
    monkeypatch.setattr("jackgap_cluster.configuration.ClusterConfig.link", None)
    monkeypatch.setattr("jackgap_cluster.local.start_importing", lambda _: None)
    monkeypatch.setattr("jackgap.commands.interrupts.ended_by_signals", nullcontext)
    result = CliRunner().invoke(main, ["study", "etf14", *arguments.split()])
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


def test_an_unknown_model_suggests_the_nearest():
    done = run("assess", "etf41")
    assert (done.returncode, "Did you mean 'etf14'?" in done.stderr) == (2, True)


def test_assess_leads_with_a_sentence_whose_bound_is_not_rounded_down():
    first = run("assess", "etf14", *CASE_FLAGS).stdout.splitlines()[0]
    assert first.startswith("With 95% confidence, this candidate is within ")
    result = jackgap.assess("etf14", **CASE)
    assert 1 <= float(first.split()[7]) / result.estimators[result.lead].upper < 1.1


def test_what_is_legal_but_odd_gets_a_warning():
    done = run("assess", "etf14", "--confidence", 0.05, "--candidate", "MDY=0.33,BTK=0.33,GOX=0.33")
    assert done.returncode == 0
    assert "--confidence 0.95?" in done.stderr
    assert "taken as rounding" in done.stderr


def test_help_lists_every_option_and_imports_nothing_heavy():
    for name, group in COMMANDS.items():
        shown = CliRunner().invoke(main, [name, "--help"]).output
        assert all(
            flag_of(k) in shown for k, option in options_of(group).items() if option.on_command_line
        )
    code = "import sys, jackgap.cli; print({'numpy', 'distributed', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_config_file_gives_options_and_flags_win(tmp_path):
    write(tmp_path, "prices.csv", (EXAMPLES / "prices.csv").read_text())
    text = 'model = "prices.csv"\nn = 20\nr = 5\nruns = 9\nper-task = 2\n[candidate]\nBonds = 1\n'
    config = write(tmp_path, "job.toml", text, "utf-8-sig")
    expected = jackgap.assess(EXAMPLES / "prices.csv", n=20, r=7, candidate={"Bonds": 1})
    assert run_json("assess", "--config", config, "-r", 7)["digest"] == expected.digest


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("confidense = 0.9", "Did you mean 'confidence'?"),
        ("n = ", "line 1"),
        ("r = true", "whole number"),
    ],
)
def test_a_bad_config_file_is_named(tmp_path, text, message):
    done = run("assess", "etf14", "--config", write(tmp_path, "job.toml", text + "\n"))
    assert done.returncode == 2
    assert message in done.stderr and "job.toml" in done.stderr


def test_python_takes_options_by_keyword_only_and_refuses_unknown_ones():
    with pytest.raises(TypeError):
        jackgap.assess("etf14", 100)
    with pytest.raises(jackgap.InputError, match="Did you mean 'confidence'"):
        jackgap.assess("etf14", confidance=0.9)
    assert all(getattr(jackgap, name) for name in jackgap.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_leads_with_the_argument_and_keeps_to_its_own_command(name):
    shown = CliRunner().invoke(main, [name, "--help"], prog_name="jackgap").output
    argument = {"reproduce": "", "report": "SOURCE ", "replay": "SOURCE "}.get(name, "MODEL ")
    assert shown.startswith(f"Usage: jackgap {name} {argument}[OPTIONS]")
    assert f"Example:\n  jackgap {name} " in shown.partition("\n  -")[0]
    assert ("sweep" in shown, "A list of" in shown) == (name == "study", name == "scale")


@pytest.mark.long
def test_the_examples_in_help_run(tmp_path):
    for name in ("certify", "solve", "assess", "study", "report", "replay"):
        done = run(name, *COMMAND_HELP[name].example.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("kind", [ModelChoices, ProcedureChoices, TrueGapChoices])
def test_the_typed_records_hold_what_their_fields_promise(kind):
    flags = "--start 2020 --sheet 2 --gamma 0.5 --stoch a.sto --mip-gap 0.1 --tolerance 2 --dof 5"
    flags += " --estimators mrp --resample-size 9 --true-gap 1 --reference-size 50 --seed 3"
    words = flags.replace("--", "").replace("-", "_").split()
    given = dict(zip(words[::2], words[1::2], strict=True))
    records = [Settings(COMMANDS["study"], given).pick(kind)]
    for record in records:
        for field in dataclasses.fields(record):
            value, union = getattr(record, field.name), isinstance(field.type, types.UnionType)
            allowed = typing.get_args(field.type) if union else [field.type]
            assert isinstance(value, tuple(typing.get_origin(t) or t for t in allowed)), field.name
            records += [value] if dataclasses.is_dataclass(value) else []
