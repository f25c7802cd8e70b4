"""Helpers that several test modules share."""

import json
import subprocess
import sys
from pathlib import Path

from jackgap.commands.options import StudyOptions
from jackgap.commands.settings import Settings
from jackgap.inputs.catalog import build_model
from jackgap.inputs.choices import ModelChoices

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
REFERENCE = ROOT / "tests" / "reference"
TARGET = {"BTK": 0.84, "GOX": 0.16}
CANDIDATE = {"MDY": 0.2, "BTK": 0.66, "GOX": 0.14}
CASE = {"target": TARGET, "candidate": CANDIDATE}
CASE_FLAGS = ["--target", "BTK=0.84,GOX=0.16", "--candidate", "MDY=0.2,BTK=0.66,GOX=0.14"]
JACKGAP = [sys.executable, "-m", "jackgap"]


def choices(**options):
    return Settings(StudyOptions, options).pick(ModelChoices)


def model_of(source, **options):
    return build_model(source, choices(**options))


def run(*arguments, timeout=300, **keywords):
    command = [*JACKGAP, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **keywords)


def run_json(*arguments, **keywords):
    done = run(*arguments, "--json", **keywords)
    assert done.returncode == 0, done.stderr

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(done.stdout, parse_constant=refuse)


def write(folder, name, text, encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def snapshot(folder):
    """The content of every file, to show that nothing was touched."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
