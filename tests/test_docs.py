"""Every example in the manual runs as typed in a clone, and prints what the manual shows.

Shown lines must match to the letter, except for a sampled answer of `certify`, which depends on
the machine's speed. `check_sampled_answer` says what must hold of that.
"""

import doctest
import inspect
import itertools
import json
import math
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pytest

import jackgap
from processes import wait_until
from support import EXAMPLES, ROOT

PAGES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("README.md", "docs/**/*.md", "benchmarks/results/*.md")
    for path in sorted(ROOT.glob(pattern))
]
#: The pages whose examples take only seconds. The others are long tests.
QUICK_PAGES = ("docs/how-to/smps.md", "docs/reference/commands.md", "docs/reference/tables.md")
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
#: The lower bound, if there is one, and the upper bound in the first sentence of an answer.
BOUNDS = re.compile(r"is (?:between (\S+) and|within) (\S+)")
#: As `certify` prints it, or in a page's comment.
REPEAT = re.compile(r"To repeat the upper bound: (.*?)(?: -->)?$", re.MULTILINE)
#: The examples find jackgap, dask and python beside the Python that runs the tests.
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


class Example(NamedTuple):
    """A shell command or a Python program, with the lines of output that the page shows."""

    language: str
    code: str
    shown: list[str]

    @property
    def shows_sampled_answer(self):
        answer = self.shown[0] if self.shown and "certify" in self.code else ""
        return bool(BOUNDS.search(answer)) and not answer.startswith("In hindsight")

    @property
    def needs_slurm(self):
        return "slurm.toml" in self.code

    @property
    def is_benchmark(self):
        return self.code.startswith("python benchmarks/")

    @property
    def runs_with_its_page(self):
        # test_install.py runs make and pip.
        return not (self.needs_slurm or self.is_benchmark or self.code.startswith(("make", "pip")))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples_of(page):
    """Yield a page's examples in order. A program's output is the text block that follows it."""
    blocks = [*BLOCK.findall(text_of(page)), ("", "", "")]
    for (language, title, body), (next_language, _, next_body) in itertools.pairwise(blocks):
        if language == "console":
            for part in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                command, *shown = filter(None, part.splitlines())
                yield Example(language, command, shown)
        elif language == "python" and not title:
            yield Example(language, body, next_body.splitlines() if next_language == "text" else [])


ALL_EXAMPLES = [(page, example) for page in PAGES for example in examples_of(page)]


# The true gaps behind the sampled answers, found without jackgap


def exponential_newsvendor_gap():
    """With demand of mean 100, an order x earns 1500 (1 - exp(-x / 100)) - 5 x."""
    best, candidate = (1500 * -math.expm1(-x / 100) - 5 * x for x in (100 * math.log(3), 80))
    return best - candidate


def uniform_newsvendor_gap():
    """With demand uniform from 0 to 10, an order x earns 10 x - 3 x^2 / 4."""
    best, candidate = (10 * x - 0.75 * x**2 for x in (20 / 3, 8))
    return best - candidate


TRUE_GAPS = {
    "README.md": exponential_newsvendor_gap,
    "docs/how-to/certify.md": uniform_newsvendor_gap,
}


# Running the examples


def lay_out_clone(page, folder):
    """Give the folder a clone's examples and the page's own files. Return the environment."""
    shutil.copytree(EXAMPLES, folder / EXAMPLES.relative_to(ROOT))
    environment = os.environ | ENVIRONMENT
    files = [block for block in BLOCK.findall(text_of(page)) if block[1]]
    # A recipe for developers changes a copy of the package.
    if any(title.startswith("engine/") for _, title, _ in files):
        shutil.copytree(ROOT / "engine" / "jackgap", folder / "engine" / "jackgap")
        environment["PYTHONPATH"] = f"{folder / 'engine'}{os.pathsep}{ROOT / 'cluster'}"
    for language, title, body in files:
        path = folder / title
        body = patched(path.read_text(encoding="utf-8"), body) if language == "diff" else body
        path.write_text(body, encoding="utf-8")
    return environment


def patched(text, diff):
    """Insert each added line of a diff after the unchanged line that precedes it."""
    for kept, added in re.findall(r"^ (.*\n)\+(.*\n)", diff, re.MULTILINE):
        assert text.count(kept) == 1, kept
        text = text.replace(kept, kept + added)
    return text


def output_of(language, code, folder, environment):
    """Run a shell command or a Python program, and return its standard output."""
    interpreter = sys.executable if language == "python" else "bash"
    done = subprocess.run(
        [interpreter, "-c", code],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, (code, done.stderr)
    return done.stdout


def check_example(page, example, folder, environment):
    if example.shows_sampled_answer:
        check_sampled_answer(page, example, folder, environment)
    else:
        printed = output_of(example.language, example.code, folder, environment)
        assert set(example.shown) <= set(printed.splitlines()), (example.code, printed)


def check_sampled_answer(page, example, folder, environment):
    """Check what is shown of a sampled answer, and what is printed on this machine.

    Each upper bound must be, to its last digit, that of the assessment that repeats it. The printed
    bounds must bracket the true gap. They miss it in a few runs of a hundred, so they are widened
    by their own distance, which is eight standard errors or more.
    """
    shown, repeat = example.shown[0], REPEAT.search(text_of(page))[1]
    if example.language == "python":
        code = f"{example.code}\nimport json\nprint(json.dumps({repeat}.to_dict()))"
        printed, *_, assessment = output_of("python", code, folder, environment).splitlines()
        check_upper_bound(shown, assessment)
    else:
        output = output_of("console", example.code, folder, environment)
        printed = output.splitlines()[0]
        for sentence, command in ((shown, repeat), (printed, REPEAT.search(output)[1])):
            check_upper_bound(
                sentence, output_of("console", f"{command} --json", folder, environment)
            )
    lower, upper = bounds_in(printed)
    assert lower - (upper - lower) <= TRUE_GAPS[page]() <= upper + (upper - lower), printed
    # A slow machine may find no lower bound, and then prints another sentence.
    assert not lower or BOUNDS.sub("", printed).startswith(BOUNDS.sub("", shown)), printed


def bounds_in(sentence):
    return [float(bound or 0) for bound in BOUNDS.search(sentence).groups()]


def check_upper_bound(sentence, assessment_json):
    """Check that the sentence gives the assessment's upper bound, rounded up."""
    assessment = json.loads(assessment_json)
    reported = assessment["estimators"][assessment["lead"]]
    exact = Decimal(reported["upper_basis_points" if "basis points" in sentence else "upper"])
    written = Decimal(BOUNDS.search(sentence)[2])
    assert written == exact.quantize(written, "ROUND_CEILING"), (sentence, exact)


# The tests


@pytest.mark.parametrize("page", PAGES)
def test_links_and_shown_files_are_those_of_the_repository(page):
    for target in re.findall(r"\]\((?!\w+:)([^)#\s]+)", text_of(page)):
        assert ((ROOT / page).parent / target).exists(), target
    for _, title, body in BLOCK.findall(text_of(page)):
        assert not title.startswith("docs/") or body == text_of(title), title


def test_the_shown_bounds_bracket_the_true_gap():
    answers = [(page, example) for page, example in ALL_EXAMPLES if example.shows_sampled_answer]
    assert sorted(page for page, _ in answers) == sorted(TRUE_GAPS)
    for page, example in answers:
        lower, upper = bounds_in(example.shown[0])
        assert 0 < lower <= TRUE_GAPS[page]() <= upper, page


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page in QUICK_PAGES else [pytest.mark.long])
        for page in PAGES
        if any(example.runs_with_its_page for example in examples_of(page))
    ],
)
def test_the_examples_of_a_page(page, tmp_path, processes):
    environment = lay_out_clone(page, tmp_path)
    for example in examples_of(page):
        if example.code.endswith(" &"):
            processes.start("bash", "-c", example.code.removesuffix(" &"), env=environment)
            wait_until((tmp_path / "scheduler.json").exists)
        elif example.runs_with_its_page:
            check_example(page, example, tmp_path, environment)


@pytest.mark.slurm
@pytest.mark.skipif(
    not os.environ.get("JACKGAP_TEST_SLURM"), reason="needs Slurm: see .ci/with-slurm"
)
@pytest.mark.parametrize(
    ("page", "example"),
    [pytest.param(page, example, id=page) for page, example in ALL_EXAMPLES if example.needs_slurm],
)
def test_an_example_on_slurm(page, example, tmp_path):
    environment = lay_out_clone(page, tmp_path) | {"DASK_JOBQUEUE__SLURM__INTERFACE": "lo"}
    check_example(page, example, tmp_path, environment)


@pytest.mark.long
def test_the_notebook(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="needs the docs extra")
    import nbformat

    notebook = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(true_gap, certificate.upper)"))
    nbclient.execute(notebook, cwd=str(tmp_path))
    true_gap, upper = map(float, notebook.cells[-1].outputs[0].text.split())
    assert true_gap == pytest.approx(exponential_newsvendor_gap()) and upper > 0


@pytest.mark.long
@pytest.mark.parametrize(
    "command", [example.code for _, example in ALL_EXAMPLES if example.is_benchmark]
)
def test_a_benchmark_at_a_token_size(command, public_data):
    for peer in ("casadi", "mpisppy"):
        pytest.importorskip(peer, reason="needs the benchmark extra")
    printed = output_of("console", f"{command} --quick", ROOT, os.environ | ENVIRONMENT)
    assert printed.count("\n") > 5


@pytest.mark.parametrize(
    "name",
    [None, "certify", "solve", "assess", "load", "CvxpyModel", "ScenarioModel", "ExtensiveModel"],
)
def test_the_examples_in_the_docstrings(name):
    """Run the doctests of the package, and of the module that defines each of these names."""
    outcome = doctest.testmod(inspect.getmodule(getattr(jackgap, name)) if name else jackgap)
    assert outcome.attempted and not outcome.failed
