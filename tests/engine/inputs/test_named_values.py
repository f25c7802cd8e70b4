"""Candidate files, as libraries and spreadsheets write them."""

import json
import os

import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.inputs.candidates import read_vector
from jackgap.inputs.decisions import DecisionNames
from support import write

NAMES = ["AAPL", "Small caps", "7203", "SUM", "Gold"]
WEIGHTS = pd.Series({"Gold": 0.125, "AAPL": 0.5, "7203": 0.25, "SUM": 0.125})
EXPECTED = [0.5, 0, 0.25, 0.125, 0.125]
FRAME = WEIGHTS.rename("weight").rename_axis("asset").reset_index()


def read(given):
    return read_vector(given, DecisionNames(NAMES, "asset"), 0.0, "--candidate").tolist()


TEXTS = {
    "no headings": WEIGHTS.to_csv(header=False),
    "a pandas Series": WEIGHTS.to_csv(),
    "a counter": FRAME.to_csv(),
    "semicolons": FRAME.to_csv(sep=";", decimal=",", index=False),
    "one row": WEIGHTS.to_frame().T.to_csv(index=False),
    "one labelled row": WEIGHTS.to_frame("Mine").T.to_csv(),
    "one counted row": WEIGHTS.to_frame().T.to_csv(),
    "percent signs": (100 * WEIGHTS).map("{}%".format).to_csv(),
    "other columns": FRAME.assign(price=17.0, sector="x")[
        ["asset", "price", "sector", "weight"]
    ].to_csv(),
    "title and total": f"My book\n\n{FRAME.to_csv(index=False)}Small caps,\nTotal,1\n",
    "other case": FRAME.to_csv(index=False).lower(),
    "a printed dictionary": str({name: np.float64(w) for name, w in WEIGHTS.items()}),
    "colons": "Gold: 12.5%\nAAPL: 50%\n7203: 25%\nSUM: 12.5%\n",
    "assignments": "Gold=0.125\nAAPL=0.5\n7203=0.25\nSUM=0.125\n",
}
JSONS = {
    "an object": WEIGHTS.to_json(),
    "a solution": json.dumps({"value": 1.0, "inputs": {"n": 4}, "solution": WEIGHTS.to_dict()}),
    "pairs": json.dumps(list(WEIGHTS.items())),
    "a frame of one column": WEIGHTS.to_frame("w").to_json(),
    "a frame of one row": WEIGHTS.to_frame().T.to_json(),
    "a split Series": WEIGHTS.to_json(orient="split"),
    "lists": json.dumps(FRAME.to_dict("list")),
    **{orient: FRAME.to_json(orient=orient) for orient in ("records", "columns", "split")},
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(tmp_path, form):
    assert read(str(write(tmp_path, "w.csv", TEXTS[form]))) == EXPECTED


@pytest.mark.parametrize("form", JSONS)
def test_json_files(tmp_path, form):
    assert read(str(write(tmp_path, "w.json", JSONS[form]))) == EXPECTED


@pytest.mark.parametrize("frame", [FRAME, WEIGHTS.to_frame().T])
def test_workbooks_and_frames(tmp_path, frame):
    frame.to_excel(tmp_path / "w.xlsx", startrow=1)
    assert read(str(tmp_path / "w.xlsx")) == read(frame) == read(WEIGHTS) == EXPECTED


@pytest.mark.parametrize(
    "text", ["Gold,1", "Gold\n1", "asset,weight\nGold,1", ",0\nGold,1", ",Gold\n0,1"]
)
def test_a_single_holding(tmp_path, text):
    assert read(str(write(tmp_path, "w.csv", text))) == [0, 0, 0, 0, 1]


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="a pipe has no path")
def test_a_file_is_read_once_and_so_may_be_a_pipe():
    source, sink = os.pipe()
    with open(source), open(sink, "w") as writer:
        writer.write("name,weight\nA,0.25\nB,0.75\n")
        writer.close()
        x = read_vector(f"/dev/fd/{source}", DecisionNames(["A", "B"], "asset"), 0.0, "--candidate")
    assert x.tolist() == [0.25, 0.75]


def test_names_with_commas_and_equals_signs():
    known = DecisionNames(["=1+1", "x[1,2]"], "d")
    assert read_vector("x[1,2]=3, =1+1=4e-1", known, None, "c").tolist() == [
        0.4,
        3,
    ]


def test_percent_without_signs_is_read_as_percent():
    result = jackgap.assess("etf14", candidate="BTK=75,GOX=25", r=2)
    assert (result.candidate["BTK"], result.candidate["GOX"]) == (0.75, 0.25)
    assert "read as percent" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "w.csv",
            "asset,weight\nGold,0.5\nAPPL,0.5\n",
            r"w\.csv, line 3: no asset 'APPL'\. Did you mean 'AAPL'",
        ),
        ("w.csv", "APPL,0.5\nGold,0.5\n", "line 1: no asset 'APPL'"),
        ("w.csv", "Gold,APPL\n0.5,0.5\n", "no asset 'APPL'"),
        ("w.csv", "Gold,0.5\nGold,0.5\n", "line 2: 'Gold' is named twice"),
        ("w.csv", "Gold,1\nAAPL,NaN\n", "line 2: the value of 'AAPL'"),
        ("w.csv", "Gold,50%\nAAPL,0.5\n", "percent sign"),
        ("w.csv", "Gold,AAPL\n0.5,0.5\n0.4,0.6\n", "2 numbers for a name"),
        ("w.csv", "Ticker,Mine,Benchmark weight\nGold,1,0.5\nAAPL,0,0.5\n", "2 numbers for a name"),
        ("w.csv", "0.5\n0.5\n", "--by-position"),
        ("w.json", '{"Gold": 1, "Gold": 0}', "stands twice"),
        ("w.json", "[0.5, 0.5]", "--by-position"),
    ],
)
def test_faults(tmp_path, name, text, message):
    with pytest.raises(jackgap.InputError, match=message):
        read(str(write(tmp_path, name, text)))


def test_a_bare_list_is_read_only_on_request(tmp_path):
    path = write(tmp_path, "farmer.sol", "3\n170\n80\n250\n")
    assert jackgap.assess("farmer", candidate=path, by_position=True, r=2).true_gap == 0
    with pytest.raises(jackgap.InputError, match="by name"):
        jackgap.assess("farmer", candidate=np.array([170, 80, 250]))
    with pytest.raises(jackgap.InputError, match="no value for 'sugar_beets'"):
        jackgap.assess("farmer", candidate="wheat=1,corn=2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("full,candidate\n2,1\n3,\n", "line 3, column 2: a value is missing"),
        ("full,candidate\n2,1\n3,1\n1,1.5\n", "line 4: the candidate beats the optimal value"),
        ("full,half_1,candidate\n2,2,1\n3,3,1\n", "half_2"),
        ("run,full,candidate\n0,2,1\n0,2,1\n1,2,1\n1,3,1\n", "--true-gap"),
        ("run,full,candidate\n0,2,1\n0,2,1\n1,2,1\n", "same number"),
        ("a,b\n1,2\n", "headings"),
    ],
)
def test_faults_in_a_table_of_values(tmp_path, text, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.load(write(tmp_path, "values.csv", text))
