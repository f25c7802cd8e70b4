"""Every command and every Python example in the manual runs, and prints what the manual shows."""

import doctest
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import jackgap
from support import EXAMPLES, ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
UPPER_LIMIT = re.compile(r"is (?:between \S+ and|within) (\S+)")


def commands(page):
    """Each command of a page, with the lines of output that are shown below it."""
    for language, _, body in BLOCK.findall(page.read_text()):
        for part in body.split("$ ")[1:] if language == "console" else ():
            command, *shown = part.splitlines()
            yield shlex.split(command, comments=True), shown


def workspace(page, folder):
    """Lay out the page's files, and return the environment in which its commands run."""
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    blocks = [block for block in BLOCK.findall(page.read_text()) if block[1]]
    # A recipe for developers changes a copy of the package.
    if is_recipe := any(title.startswith("engine/") for _, title, _ in blocks):
        shutil.copytree(ROOT / "engine" / "jackgap", folder / "engine" / "jackgap")
    for language, title, body in blocks:
        if (EXAMPLES / title).exists():
            assert body == (EXAMPLES / title).read_text()
        else:
            path = folder / title
            path.write_text(patched(path.read_text(), body) if language == "diff" else body)
    return os.environ | ({"PYTHONPATH": str(folder / "engine")} if is_recipe else {})


def patched(text, diff):
    for kept, added in re.findall(r"^ (.*\n)\+(.*\n)", diff, re.MULTILINE):
        assert text.count(kept) == 1, kept
        text = text.replace(kept, kept + added)
    return text


def check(words, shown, folder, env=None):
    done = run(*words[1:], cwd=folder, env=env)
    assert done.returncode == 0, (words, done.stderr)
    if "certify" in words and shown and (limit := UPPER_LIMIT.search(shown[0])):
        # What it samples depends on the machine's speed.
        printed = UPPER_LIMIT.search(done.stdout)
        assert float(printed[1]) == pytest.approx(float(limit[1]), rel=0.25), (words, done.stdout)
        shown = shown[1:]
    assert set(filter(None, shown)) <= set(done.stdout.splitlines()), (words, done.stdout)


SLOW_PAGES = (
    "README",
    "architecture",
    "certify",
    "clusters",
    "mandates",
    "method",
    "models",
    "multistage",
    "store",
    "tools",
)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.long] * (page.stem in SLOW_PAGES)) for page in PAGES],
    ids=lambda page: page.name,
)
def test_a_page(page, tmp_path, processes):
    environment = workspace(page, tmp_path)
    for words, shown in commands(page):
        if "--scheduler-file" in words:
            processes.scheduler(), processes.worker()
        if words[0] == "jackgap" and "slurm.toml" not in words:
            check(words, shown, tmp_path, environment)
        else:
            # The tests below, and test_install.py, run the rest.
            assert "slurm.toml" in words or words[0] in ("make", "pip", "python")
    for language, title, body in BLOCK.findall(page.read_text()):
        if language == "python" and not title:
            subprocess.run([sys.executable, "-c", body], cwd=tmp_path, check=True)
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.slurm
@pytest.mark.skipif(
    not os.environ.get("JACKGAP_TEST_SLURM"), reason="needs Slurm: see .ci/with-slurm"
)
def test_the_batch_example(tmp_path):
    workspace(page := ROOT / "docs" / "clusters.md", tmp_path)
    ((words, shown),) = [command for command in commands(page) if "slurm.toml" in command[0]]
    check(words, shown, tmp_path, os.environ | {"DASK_JOBQUEUE__SLURM__INTERFACE": "lo"})


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [words for page in PAGES for words, _ in commands(page) if words[0] == "python"],
    ids=" ".join,
)
def test_a_benchmark_at_a_token_size(words, public_data):
    for peer in ("casadi", "mpisppy"):
        pytest.importorskip(peer, reason="needs the benchmark extra")
    done = subprocess.run(
        [sys.executable, *words[1:], "--quick"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0 and done.stdout.count("\n") > 5, done.stderr


@pytest.mark.parametrize(
    "module",
    [
        "",
        ".commands.certify",
        ".commands.solve",
        ".commands.replicate",
        ".commands.load",
        ".models.convex.model",
        ".models.scenarios.model",
    ],
)
def test_docstrings(module):
    outcome = doctest.testmod(importlib.import_module(jackgap.__name__ + module))
    assert outcome.attempted and not outcome.failed
