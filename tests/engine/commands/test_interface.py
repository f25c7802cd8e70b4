"""The Python interface: its signatures, docstrings and types, and results in a fresh process."""

import dataclasses
import doctest
import importlib.util
import inspect
import json
import os
import pickle
import re
import subprocess
import sys
import typing

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jackgap
from jackgap import errors
from jackgap.cli import WORKER_MODULES, main
from jackgap.commands.options import ALL_OPTIONS, COMMANDS, options_of
from jackgap.commands.settings import Settings
from jackgap.replication.schemes import SCHEMES, SchemeName
from support import ROOT, write

FUNCTIONS = {name: getattr(jackgap, {"report": "load"}.get(name, name)) for name in COMMANDS}
SECTIONS = ["Parameters", "Returns", "Raises", "See Also", "References", "Examples"]


def sections_of(item):
    """The sections of a NumPy-style docstring, by heading."""
    _, *parts = re.split(r"\n\n(.+)\n-{4,}\n", inspect.getdoc(item))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries_of(section):
    """The type and the description of each entry of a section, by name."""
    entries = re.findall(r"^(\w+) : (.+)\n((?:    .*\n|\n)*)", section + "\n", re.MULTILINE)
    return {name: (kind, " ".join(text.split())) for name, kind, text in entries}


def members_of(hint):
    """The members of a union, or the one type that is no union."""
    is_union = typing.get_origin(hint) in (typing.Union, type(int | str))
    return typing.get_args(hint) if is_union else (hint,)


def returned_classes():
    """Every class of ours that a public function returns, at any depth."""
    hints, classes = [inspect.signature(f).return_annotation for f in FUNCTIONS.values()], set()
    for hint in hints:
        hints += typing.get_args(hint)
        if inspect.isclass(hint) and hint.__module__.startswith("jackgap") and hint not in classes:
            classes.add(hint)
            hints += typing.get_type_hints(hint, localns={"Floats": np.ndarray}).values()
    return sorted(classes, key=lambda cls: cls.__name__)


def in_a_fresh_process(code, *flags, given=b""):
    done = subprocess.run([sys.executable, *flags, "-c", code], input=given, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_a_typed_and_described_keyword(command):
    function = FUNCTIONS[command]
    parameters, sections = inspect.signature(function).parameters, sections_of(function)
    keywords = {name for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}
    assert keywords == options_of(COMMANDS[command]).keys()
    assert len(parameters) - len(keywords) == (command != "reproduce")
    assert list(sections) == SECTIONS
    entries = entries_of(sections["Parameters"])
    assert list(entries) == list(parameters)
    for name, (kind, description) in entries.items():
        hint, default = parameters[name].annotation, parameters[name].default
        assert not {typing.Any, object, inspect.Parameter.empty} & set(members_of(hint)), name
        assert description[0].isupper() and description.endswith("."), name
        if name in keywords:
            assert kind.endswith(", optional" if default is None else f", default {default!r}")
            assert (default is None) == (type(None) in members_of(hint)), name


@pytest.mark.parametrize("command", COMMANDS)
def test_the_defaults_and_choices_that_are_shown_are_the_real_ones(command):
    group = COMMANDS[command]
    for name, parameter in inspect.signature(FUNCTIONS[command]).parameters.items():
        if parameter.default not in (None, parameter.empty):
            assert Settings(group, {name: parameter.default})[name] == Settings(group, {})[name]
        for hint in members_of(parameter.annotation):
            for choice in typing.get_args(hint) * (typing.get_origin(hint) is typing.Literal):
                assert Settings(group, {name: choice})[name] == choice


@pytest.mark.parametrize("command", COMMANDS)
def test_a_description_refers_only_to_options_that_exist(command):
    for option in options_of(COMMANDS[command]).values():
        assert (
            set(re.findall(r"`(\w+)`", option.description)) <= COMMANDS[command].__optional_keys__
        )
        assert option.by_command.keys() <= COMMANDS.keys()


def test_the_common_options_come_first():
    def first(function, count):
        return " ".join(list(inspect.signature(function).parameters)[:count])

    assert first(jackgap.certify, 5) == "model candidate time tolerance confidence"
    assert first(jackgap.assess, 4) == "model candidate n r"
    assert first(jackgap.study, 5) == "model candidate n r runs"
    assert first(jackgap.replay, 3) == "source run replication"


def test_none_is_the_default_and_text_serves_for_a_number():
    options = {"candidate": {"order": 8}, "workers": 0}
    expected = jackgap.assess("newsvendor", **options, r=5)
    # The newsvendor would refuse a portfolio's option that counted as given.
    unused = dict.fromkeys(options_of(COMMANDS["assess"]))
    assert jackgap.assess("newsvendor", **unused | options | {"r": "5"}) == expected
    with pytest.raises(jackgap.InputError, match="--gamma has no use"):
        jackgap.assess("newsvendor", **options, gamma=ALL_OPTIONS["gamma"].default)


def test_the_schemes_that_type_checkers_know_are_the_real_ones():
    assert typing.get_args(SchemeName) == tuple(SCHEMES)


def test_a_new_scheme_is_accepted_and_listed():
    code = """
import dataclasses, inspect, json, jackgap, jackgap.cli
from click.testing import CliRunner
from jackgap.replication.schemes import LHS, SCHEMES
SCHEMES["novel"] = dataclasses.replace(LHS, name="novel")
print(json.dumps([
    jackgap.assess("newsvendor", sampling="novel", r=2, workers=0).inputs["sampling"],
    str(inspect.signature(jackgap.study).parameters["sampling"]),
    jackgap.assess.__doc__,
    CliRunner().invoke(jackgap.cli.main, ["assess", "--help"]).output,
]))
"""
    assert all("novel" in text for text in json.loads(in_a_fresh_process(code)))


def test_help_names_other_options_by_their_flags():
    shown = " ".join(CliRunner().invoke(main, ["assess", "--help"]).output.split())
    assert "changes from --holdings." in shown and "Choose from point, comma." in shown


@pytest.mark.parametrize("cls", returned_classes(), ids=lambda cls: cls.__name__)
def test_a_returned_class_is_exported_and_describes_every_field(cls):
    assert cls.__name__ in jackgap.__all__ and getattr(jackgap, cls.__name__) is cls
    entries = entries_of(sections_of(cls)["Attributes"])
    is_record = dataclasses.is_dataclass(cls)
    fields = [each.name for each in dataclasses.fields(cls)] if is_record else cls.__annotations__
    assert entries.keys() == set(fields)
    assert all(description.endswith(".") for _, description in entries.values())


def test_the_search_for_returned_classes_reaches_every_depth():
    deep = {jackgap.Note, jackgap.Forecast, jackgap.Performance, jackgap.ScalingCase, jackgap.Sweep}
    assert deep <= set(returned_classes())


def test_every_exception_is_exported_and_describes_its_attributes():
    classes = [item for item in vars(errors).values() if inspect.isclass(item)]
    exceptions = [cls for cls in classes if issubclass(cls, Exception)]
    assert jackgap.NoRecourseError in exceptions
    for cls in exceptions:
        assert cls.__name__ in jackgap.__all__ and getattr(jackgap, cls.__name__) is cls
        assert entries_of(sections_of(cls)["Attributes"]).keys() == {"replication", "location"}


def test_nothing_public_returns_any():
    functions = list(FUNCTIONS.values())
    for cls in (getattr(jackgap, name) for name in jackgap.__all__):
        if inspect.isclass(cls) and cls.__module__ == "jackgap.results":
            methods = inspect.getmembers(cls, inspect.isfunction)
            functions += [method for name, method in methods if not name.startswith("_")]
    assert jackgap.Result.to_dataframe in functions
    for function in functions:
        hint = typing.get_type_hints(function, localns={"pandas": pd})["return"]
        assert not {typing.Any, object} & set(members_of(hint)), function


@pytest.mark.parametrize("function", [jackgap.replay, jackgap.study, jackgap.reproduce])
def test_the_examples_that_the_manual_does_not_run(function):
    outcome = doctest.testmod(inspect.getmodule(function))
    assert outcome.attempted and not outcome.failed


def test_an_unpickled_result_shows_itself_in_a_fresh_process():
    result = jackgap.assess("newsvendor", candidate={"order": 8}, r=4, workers=0)
    shown = {
        "repr(result)": repr(result),
        "result._repr_html_().partition('<figure>')[0]": result._repr_html_().split("<figure>")[0],
        "result.to_dataframe().to_csv()": result.to_dataframe().to_csv(),
        "[note.code for note in result.notes]": [note.code for note in result.notes],
    }
    assert result.notes and repr(result).startswith("With 95% confidence")
    # Each has its own process, so that none can rely on what another has imported.
    for expression, expected in shown.items():
        code = "import json, pickle, sys; result = pickle.load(sys.stdin.buffer); "
        code += f"print(json.dumps({expression}))"
        assert json.loads(in_a_fresh_process(code, given=pickle.dumps(result))) == expected


def test_importing_the_package_and_its_help_need_no_numpy():
    code = "import sys, jackgap.cli; jackgap.cli.main(['--help'], standalone_mode=False); "
    assert in_a_fresh_process(code + "print('numpy' in sys.modules)").endswith("False\n")


def test_the_modules_that_are_imported_for_the_workers_exist():
    # The fork server passes over a missing one in silence, and every worker then starts slowly.
    assert all(map(importlib.util.find_spec, WORKER_MODULES))


@pytest.mark.long
def test_the_interface_works_without_docstrings():
    in_a_fresh_process("import jackgap; print(jackgap.solve('newsvendor'))", "-OO")


#: mypy reports an ignore that is not needed, so each of them marks an error that it must find.
TYPED_PROGRAM = """
from typing import assert_type
import jackgap

result = jackgap.assess("etf14", candidate={"BTK": 1.0}, sampling="lhs", utility="log", out=None)
assert_type(result.estimators["mrp"], jackgap.GapInterval)
assert_type(result.notes[0], jackgap.Note)
assert_type(jackgap.certify("farmer", candidate=jackgap.solve("farmer")).upper, float)
assert_type(jackgap.study("etf14"), jackgap.Study)
assert_type(jackgap.study("etf14", n=50, runs=10), jackgap.Study)
assert_type(jackgap.study("etf14", n=[50, 100]), jackgap.Sweep)
assert_type(jackgap.study("etf14", r=[20, 40]), jackgap.Sweep)
assert_type(jackgap.load("kept"), jackgap.Assessment | jackgap.Study | jackgap.Sweep)
assert_type(jackgap.scale("etf14", workers=[1, 2]).projection, jackgap.Projection)
jackgap.assess("etf14", sampling="latin")  # type: ignore[arg-type]
jackgap.certify("etf14", utility="quadratic")  # type: ignore[arg-type]
jackgap.assess("etf14", n=[50, 100])  # type: ignore[arg-type]
jackgap.assess("etf14", confidance=0.9)  # type: ignore[call-arg]
jackgap.certfy  # type: ignore[attr-defined]
result.uper  # type: ignore[attr-defined]
"""


@pytest.mark.long
def test_a_type_checker_sees_the_choices_and_the_results(tmp_path):
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--warn-unused-ignores"]
    command += ["--cache-dir", os.devnull, write(tmp_path, "program.py", TYPED_PROGRAM)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
