"""Candidates in the files that the solvers themselves write."""

import shutil
import subprocess

import highspy
import pytest

import jackgap
from jackgap.inputs.candidates import read_candidate, read_vector
from jackgap.inputs.decisions import DecisionNames
from support import EXAMPLES, model_of, write

#: Its optimum has open(1) = 1, open(2) = 0 and buy = 7.5. The rest is one scenario's recourse.
LP = """Minimize
 cost: 4 open(1) + 30 open(2) + buy + 3 short_1 - 0.1 sold_1
Subject To
 room: buy - 7.5 open(1) - 20 open(2) <= 0
 need: buy + short_1 >= 9
 cap: sold_1 <= 2
Binary
 open(1) open(2)
End
"""
NAMES, RIGHT = ["open[1]", "open[2]", "buy"], [1, 0, 7.5]


def read(given, names=NAMES):
    given = str(given) if hasattr(given, "exists") else given
    return read_vector(
        given, DecisionNames(names, "decision", ["short", "sold"]), None, "--candidate"
    ).tolist()


def highs(problem, path, style):
    solver = highspy.Highs()
    solver.silent(), solver.readModel(problem), solver.run(), solver.writeSolution(path, style)


def gurobi(problem, path, _style):
    import gurobipy

    model = gurobipy.read(problem)
    model.optimize(), model.write(path)


def scip(problem, path, zeros):
    import pyscipopt

    model = pyscipopt.Model()
    model.readProblem(problem), model.optimize(), model.writeBestSol(path, zeros)


def cbc(problem, path, style):
    import pulp

    bundled = getattr(getattr(pulp, "PULP_CBC_CMD", None), "pulp_cbc_path", None)
    if not (program := bundled or shutil.which("cbc")):
        pytest.skip("needs CBC, which PuLP 4 no longer brings")
    printing = ["printingOptions", style] if style else []
    words = [program, problem, "solve", *printing, "solu", path]
    subprocess.run(words, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("solver", "name", "style"),
    [
        *((highs, "x.txt", style) for style in (0, 1, 4)),
        *((gurobi, name, None) for name in ("x.sol", "x.json")),
        *((scip, "x.sol", zeros) for zeros in (False, True)),
        *((cbc, "x.sol", style) for style in (None, "all", "rows")),
    ],
)
def test_a_solvers_own_file(tmp_path, solver, name, style):
    solver(str(write(tmp_path, "p.lp", LP)), str(path := tmp_path / name), style)
    assert read(path) == pytest.approx(RIGHT)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert read(path) == pytest.approx(RIGHT)
    # A decision that has been renamed is no omitted zero.
    with pytest.raises(jackgap.InputError, match=r"lacks .*'bought', and has 'buy'"):
        read(path, ["open[1]", "open[2]", "bought"])


@pytest.mark.parametrize(("solver", "style"), [(highs, 0), (highs, 1), (cbc, None)])
def test_a_file_without_a_solution(tmp_path, solver, style):
    problem = write(tmp_path, "p.lp", LP.replace("sold_1 <= 2", "buy >= 99"))
    solver(str(problem), str(tmp_path / "x.sol"), style)
    with pytest.raises(jackgap.InputError, match="no feasible solution"):
        read(tmp_path / "x.sol")


def test_cplex_omits_zeros_only_where_its_header_says_so(tmp_path):
    text = """<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2"><header problemName="p.lp" primalFeasible="1" writeLevel="{}"/>
<linearConstraints><constraint name="room" index="0" slack="0"/></linearConstraints><variables>
<variable name="open(1)" index="0" value="1"/><variable name="buy" index="2" value="7.5"/>
</variables></CPLEXSolution>"""
    assert read(write(tmp_path, "x.sol", text.format(3))) == RIGHT
    with pytest.raises(jackgap.InputError, match=r"no value for 'open\[2\]'"):
        read(write(tmp_path, "x.sol", text.format(1)))


def test_a_vector_under_its_name(tmp_path):
    assert read(write(tmp_path, "x.json", '{"open": [1, 0], "buy": 7.5, "sold": [1, 2]}')) == RIGHT
    assert read({"open": {2: 0, 1: 1}, "buy": 7.5}) == RIGHT
    assert read({"w": [[1, 2], [3, 4]]}, ["w[0,0]", "w[1,0]", "w[0,1]", "w[1,1]"]) == [1, 3, 2, 4]
    with pytest.raises(jackgap.InputError, match=r"no decision 'open\[0\]'"):
        read({"open": [1, 0, 0], "buy": 7.5})


def test_the_mean_value_solution_gives_the_value_of_the_stochastic_solution():
    # Birge and Louveaux's figure for their farmer.
    result = jackgap.certify("farmer", candidate="mean-value", workers=0)
    assert result.upper == pytest.approx(1150) and "value of the stochastic solution" in str(result)
    x, *_ = read_candidate(model_of("newsvendor"), "mean-value", by_position=False)
    assert x == pytest.approx([5], abs=1e-4)
    weights = jackgap.assess(
        EXAMPLES / "prices.csv", candidate="mean-value", r=2, workers=0
    ).candidate
    assert max(weights.values()) == pytest.approx(1)


@pytest.mark.parametrize(("solver", "style"), [(highs, 4), (scip, False), (cbc, None)])
def test_a_damaged_line_is_no_omitted_zero(tmp_path, solver, style):
    solver(str(write(tmp_path, "p.lp", LP)), str(path := tmp_path / "x.sol"), style)
    path.write_text(path.read_text().replace("7.5", "7,5"))
    with pytest.raises(jackgap.InputError, match=r"cannot read the line .*buy"):
        read(path)


def test_names_as_pyomo_and_extensive_forms_spell_them(tmp_path):
    known = DecisionNames(
        ["inv.open[New York]", "inv.open[LA]"], "decision", ["ship_LA_1", "ship_LA_2"]
    )
    text = "objective value: 3\ninv_open(New_York) 1\nONE_VAR_CONSTANT 1\nship_4_LA_2 7\n"
    assert read_vector(str(write(tmp_path, "x.sol", text)), known, None, "").tolist() == [1, 0]
    listing = write(tmp_path, "x.csv", "inv.open[New York],0\ninv.open[LA],1\nFirstStageCost,9\n")
    assert read_vector(str(listing), known, None, "").tolist() == [0, 1]
    assert (
        "filled with 0: inv.open[LA]" in known.warnings[0] and "FirstStageCost" in known.warnings[1]
    )


@pytest.mark.parametrize(
    ("solver", "name", "style"),
    [
        (highs, "x", 0),
        (highs, "x", 1),
        (highs, "x", 4),
        (cbc, "x", None),
        (gurobi, "x.json", None),
    ],
)
def test_the_file_of_an_unbounded_solve(tmp_path, solver, name, style):
    text = LP.replace("sold_1 <= 2", "sold_1 + buy >= 2").replace("Binary\n open(1) open(2)\n", "")
    solver(str(write(tmp_path, "p.lp", text)), str(tmp_path / name), style)
    with pytest.raises(jackgap.InputError, match=r"no optimum .*nbounded"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "Stopped on time - objective value 16.3\n      0 open(1) 1 4\n      2 buy 7.5 1\n",
        "solution status: unbounded\nobjective value: -infinity\nbuy 7.5 (obj:1)\n",
        "solution status: node limit reached\nobjective value: 16.3\nopen(1) 1 (obj:4)\n",
        '{"SolutionInfo": {"Status": 7}, "Vars": [{"VarName": "buy", "X": 7.5}]}',
        '<CPLEXSolution><header solutionStatusString="aborted"/></CPLEXSolution>',
        "Model status\nIteration limit reached\n\n# Primal solution values\nFeasible\n"
        "Objective 3\n# Columns -1\nbuy 7.5 2\n",
    ],
)
def test_the_file_of_an_unfinished_solve(tmp_path, text):
    with pytest.raises(jackgap.InputError, match="ended with no optimum"):
        read(write(tmp_path, "x.sol", text))


def test_what_a_solver_was_told_to_leave_out_is_no_zero(tmp_path):
    import gurobipy

    model = gurobipy.read(problem := str(write(tmp_path, "p.lp", LP)))
    model.getConstrs()[0].CTag = "room"
    model.optimize(), model.write(str(tmp_path / "x.json"))
    with pytest.raises(jackgap.InputError, match="names no variable"):
        read(tmp_path / "x.json")
    assert read(write(tmp_path, "zero.sol", "objective value: 0\n")) == [0, 0, 0]
    cbc(problem, str(tmp_path / "x.sol"), "integer")
    known = DecisionNames(NAMES, "decision", ["short", "sold"], integers=NAMES[:2])
    with pytest.raises(jackgap.InputError, match=r"integers alone.*'buy'"):
        read_vector(str(tmp_path / "x.sol"), known, None, "")


@pytest.mark.parametrize(
    ("recourse", "written"),
    [
        ("X", "X"),
        ("later.x", "later.x"),
        ("later.x", "later_x"),
        ("X", "scen2.X"),
        ("X", "X_3"),
        ("b.x", "s0.b.x"),
    ],
)
def test_recourse_is_never_read_as_a_decision_of_a_like_name(tmp_path, recourse, written):
    known = DecisionNames(["x", "w"], "decision", [recourse])
    path = write(tmp_path, "x.sol", f"objective value: 18\nw 4 (obj:1)\n{written} 7 (obj:2)\n")
    assert read_vector(str(path), known, None, "").tolist() == [0, 4]
    assert known.warnings == [
        f"{path} omits zeros, so 1 decision that it lacks was filled with 0: x."
    ]


def test_an_exact_name_wins_and_a_loose_one_is_reported(tmp_path):
    known = DecisionNames(["x", "w"], "decision")
    path = write(tmp_path, "x.sol", "objective value: 1\nX 9\nx 2\nW 4\n")
    assert read_vector(str(path), known, None, "").tolist() == [2, 4]
    assert "'W' was read as 'w'" in known.warnings[0] and "such as 'X'" in known.warnings[1]
