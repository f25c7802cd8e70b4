"""Parsing linear constraints (--limit) and groups of assets (--groups)."""

import json

import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.commands.parsers import file_or_json
from jackgap.inputs.markets.constraints import parse_constraint
from jackgap.inputs.markets.groups import read_groups
from jackgap.inputs.names import NameIndex
from support import EXAMPLES, model_of, write

NAMES = [
    "A",
    "B",
    "Small caps",
    "Mkt-RF",
    "RF",
    "7203",
    "1",
    "GC=F",
    "S&P 500 (TR)",
    "3M",
    "A-1",
    "+x",
]
ASSETS, GROUPS, INF = NameIndex(NAMES, "asset"), {"Real estate": {0, 2}}, np.inf


@pytest.mark.parametrize(
    ("text", "terms", "least", "most"),
    [
        ("A+B<=0.4", {"A": 1, "B": 1}, -INF, 0.4),
        (" small  CAPS + 2*b ≥ 40% ", {"Small caps": 1, "B": 2}, 0.4, INF),
        ("-A + B*0.5 - 2 Small caps = -1e-1", {"A": -1, "B": 0.5, "Small caps": -2}, -0.1, -0.1),
        ("Mkt-RF-RF<=0", {"Mkt-RF": 1, "RF": -1}, -INF, 0),
        ("7203+1<=1", {"7203": 1, "1": 1}, -INF, 1),
        ("2*7203 >= 1*1", {"7203": 2, "1": -1}, 0, INF),
        ("A<=7203", {"A": 1, "7203": -1}, -INF, 0),
        ("GC=F=0.1", {"GC=F": 1}, 0.1, 0.1),
        ("S&P 500 (TR)+3M<0.5", {"S&P 500 (TR)": 1, "3M": 1}, -INF, 0.5),
        ("0.1 <= A + B <= 0.3", {"A": 1, "B": 1}, 0.1, 0.3),
        ("0.3 >= Real estate", {"A": 1, "Small caps": 1}, -INF, 0.3),
        ("A + 0.1 <= 2*B", {"A": 1, "B": -2}, -INF, -0.1),
        ("'A-1' + '+x' <= 0.2", {"A-1": 1, "+x": 1}, -INF, 0.2),
    ],
)
def test_constraints(text, terms, least, most):
    limit = parse_constraint(text, ASSETS, GROUPS)
    assert (limit.unit * limit.vector).tolist() == [terms.get(name, 0) for name in NAMES]
    assert (limit.unit * limit.least, limit.unit * limit.most) == (least, most)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A+Smal caps<=0.4", "no asset or group 'Smal caps'. Did you mean 'Small caps'"),
        ("A+B", "needs one of <=, >= and ="),
        ("A*B<=0.4", "only a number can multiply"),
        ("A+<=0.4", "a term is missing"),
        ("A<=0,4", "cannot read '0,4'"),
        ("(A+B)/2<=0.4", "cannot read"),
        ("A-1<=0.4", "could be one asset or two"),
        ("7203+7204<=0.4", "no asset or group '7204'"),
        ("A-A<=0.4", "constrains no asset"),
        ("0.4<=A<=0.1", "range is empty"),
        ("__import__('os').getcwd()<=1", "cannot read"),
    ],
)
def test_faults(text, message):
    with pytest.raises(jackgap.InputError, match=message):
        parse_constraint(text, ASSETS, GROUPS)


SECTORS = {"A": "Tech", "B": "Tech", "Small caps": "Real estate"}
FEW = NameIndex(list(SECTORS), "asset")
FILES = {
    "a.csv": "A,Tech\nB,Tech\nSmall caps,Real estate\n",
    "b.csv": "My sectors\n\nSector;Ticker\nTech;A\ntech;B\nReal estate;Small caps\nTech;ZZZ\n",
    "c.csv": "Tech,A,B\nReal estate,Small caps\n",
    "d.csv": "Tech,Real estate\nA,Small caps\nB,\n",
    "e.json": json.dumps(SECTORS),
    "f.json": json.dumps({"Tech": ["A", "B"], "Real estate": ["Small caps"]}),
    "g.json": json.dumps({name: [sector] for name, sector in SECTORS.items()}),
}


def test_groups(tmp_path):
    files = [write(tmp_path, name, text) for name, text in FILES.items()]
    series = pd.Series(SECTORS)
    for given in (*files, SECTORS, series, series.to_frame(), series.reset_index()):
        warnings = []
        groups = read_groups(file_or_json(given), FEW, warnings)
        assert groups == {"Tech": {0, 1}, "Real estate": {2}} and not warnings, given


def test_an_asset_in_two_groups_or_in_none():
    warnings = []
    groups = read_groups('{"A": ["Tech", "US"], "BB": ["Tech", "EU"]}', FEW, warnings)
    assert groups == {"Tech": {0}, "US": {0}, "EU": set()}
    assert "puts B, Small caps in no group. It names BB" in warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": 0.01}, "--cost needs today's weights"),
        ({"holdings": "Gold=1"}, "no use without --max-turnover or --cost"),
        ({"groups": {"Gold": "Metal"}}, "no use without a --limit"),
        (
            {"groups": {"Gold": ["Gold", "Property"], "Bonds": ["Bonds"]}, "limit": "Gold<=1"},
            "both",
        ),
        ({"cash": 3}, "write 3%"),
        ({"min_weight": -30}, "such as -0.3"),
        ({"max_leverage": 0.5}, "a number from 1"),
        (
            {"groups": {"Gold": ["Gold", "Bonds"], "x": ["Property"]}, "limit": "Gold<=1"},
            "both an asset and a group",
        ),
    ],
)
def test_faults_in_a_mandate(options, message):
    with pytest.raises(jackgap.InputError, match=message):
        model_of(EXAMPLES / "prices.csv", **options)
