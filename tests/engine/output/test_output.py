"""Reports and exports: complete, self-contained, and with a user's text left as text."""

import csv
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

import jackgap
from jackgap.output.digits import rounded_outwards, rounded_up, with_error
from support import EXAMPLES, run

HOSTILE = ["<script>", "=1+1", "$x^$", "[bold]a\x1b[31m", "{{7*7}}"]


class Outline(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def hostile(tmp_path):
    pd.read_csv(EXAMPLES / "prices.csv", index_col=0).set_axis(HOSTILE, axis=1).to_csv(
        tmp_path / "p.csv"
    )
    return tmp_path / "p.csv"


def test_names_stay_text_everywhere(hostile, tmp_path):
    out = tmp_path / "out"
    done = run(
        "assess", hostile, "--candidate", ",".join(f"{name}=0.2" for name in HOSTILE), "--out", out
    )
    assert done.returncode == 0, done.stderr
    shown = [name.replace("\x1b", "\\x1b") for name in HOSTILE]
    assert all(f"{name} = 0.2" in done.stdout for name in shown)
    page = Outline((out / "report.html").read_text())
    assert "script" not in page.tags
    assert set(shown) <= set(page.texts)
    assert len(page.links) == 2 and all(link.startswith("data:image/png") for link in page.links)
    assert {"seed", "numpy", jackgap.__version__, done.stdout.splitlines()[0]} <= set(page.texts)
    with (out / "candidate.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)][1:3] == ["<script>", "'=1+1"]


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_saved_names_are_no_formulas_and_come_back(hostile, tmp_path, suffix):
    path, options = tmp_path / f"w.{suffix}", {"assets": HOSTILE[:3], "min_weight": 0.1}
    solved = jackgap.solve(hostile, save=path, **options)
    assert jackgap.assess(hostile, candidate=path, r=2, **options).candidate == pytest.approx(
        solved.solution
    )
    if suffix == "xlsx":
        cell = openpyxl.load_workbook(path).active["A3"]
        assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(
    ("number", "error", "text"),
    [
        (7.96512e-4, 2.3e-6, "7.965e-4 (0.023e-4)"),
        (0.98251, 0.00293, "0.9825 (0.0029)"),
        (24642.32, 310.0, "24,640 (310)"),
        (1.0, 0.0, "1.000 (0)"),
        (float("nan"), 1.0, "-"),
    ],
)
def test_digits_follow_the_error(number, error, text):
    assert with_error(number, error) == text


def test_an_upper_bound_is_rounded_up():
    assert [rounded_up(x) for x in (6.11e-4, 0.3, 991.0, 0.0)] == ["6.2e-4", "0.30", "1,000", "0"]


def test_two_bounds_are_rounded_outwards_to_where_they_differ():
    pairs = (7.31, 7.69), (86.241, 86.463), (0.0, 0.01234), (1.333331, 1.333334)
    shown = [("7.3", "7.7"), ("86.2", "86.5"), ("0", "0.013"), ("1.333", "1.334")]
    assert [rounded_outwards(*pair) for pair in pairs] == shown


def test_in_a_notebook_a_result_shows_its_tables_and_figures_with_names_as_text(hostile):
    result = jackgap.certify(hostile, candidate=dict.fromkeys(HOSTILE, 0.2))
    cell = Outline(result._repr_html_())
    assert "table" in cell.tags and not cell.tags & {"script", "html", "body"}
    assert {name.replace("\x1b", "\\x1b") for name in HOSTILE} <= set(cell.texts)
    assert cell.links and all(link.startswith("data:image/png") for link in cell.links)
    changes = result.to_dataframe("changes").set_index("name")
    assert changes["better"].to_dict() == result.better
    with pytest.raises(jackgap.InputError, match="It has limits, out_of_sample, changes"):
        result.to_dataframe("weights")


def test_every_kind_of_result_has_a_cell_and_a_dataframe():
    small = {"candidate": {"order": 8}, "r": 4, "workers": 0}
    columns = {
        "value": jackgap.solve("newsvendor"),
        "upper": jackgap.assess("newsvendor", **small),
        "coverage": jackgap.study("newsvendor", **small, runs=3),
        "bias": jackgap.study("newsvendor", **small, runs=3, n=[8, 16]),
        "full": jackgap.replay("newsvendor"),
    }
    for column, result in columns.items():
        assert repr(result).splitlines()[0] in Outline(result._repr_html_()).texts
        assert result.to_dataframe()[column].dtype == float
