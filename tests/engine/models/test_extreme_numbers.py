"""SMPS problems with infinite, huge and tiny numbers are solved rightly, or refused by name."""

import copy
import re

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from jackgap.models.highs import Highs
from jackgap.models.two_stage.solvers import ByExtensiveForm, SolverChain
from smps_cases import Case, with_infinite_outcomes
from support import model_of, write

KINDS = ("rhs", "technology", "recourse", "cost", "upper")


def in_other_units(case, rng):
    """Change the problem's units in place, and return the factor on its objective."""
    rows, columns = (10.0 ** rng.integers(-8, 9, size) for size in case.matrix.shape)
    columns[case.integer], worth = 1.0, 10.0 ** rng.integers(-9, 9)
    factors = {"matrix": np.outer(rows, columns), "cost": worth * columns}
    factors |= {"rhs": rows, "ranges": rows, "lower": 1 / columns, "upper": 1 / columns}
    for name, factor in factors.items():
        setattr(case, name, getattr(case, name) * factor)
    pairs = zip(case.random, case.outcomes, strict=True)
    case.outcomes = [values * factors[name][at] for (name, at), values in pairs]
    case.constant *= worth
    return worth


def with_placeholders(case, rng):
    for name, at in case.random:
        getattr(case, name)[at] = rng.choice([1e30, -1e30, np.inf, 1e18, 1e-30])


def with_huge_bounds(case, rng):
    case.upper[np.isinf(case.upper)] = 10.0 ** rng.choice([9, 12, 15, 19, 20, 30])


def with_residue(case, rng):
    empty = case.matrix[case.m1 :] == 0
    case.matrix[case.m1 :] += 1e-17 * empty * (rng.random(empty.shape) < 0.2)


DISGUISES = {
    "placeholders": [with_placeholders],
    "huge bounds": [with_huge_bounds],
    "residue": [with_residue],
    "units": [in_other_units],
    "units and placeholders": [in_other_units, with_placeholders],
    "all": [with_residue, with_huge_bounds, in_other_units, with_placeholders],
}


def verdict(folder, seed, disguises):
    """Solve a disguised random problem, and say whether it was solved rightly or refused.

    The optimum comes from the plain problem, by an extensive form that `Case` builds.
    """
    rng = np.random.default_rng(seed)
    case = Case(seed, kinds=KINDS if seed % 3 else KINDS[:2])
    if seed % 2:
        with_infinite_outcomes(case, rng)
    if (expected := case.optimum()) is None:
        return "no optimum"
    case, worth = copy.deepcopy(case), 1.0
    for disguise in disguises:
        worth *= disguise(case, rng) or 1.0
    case.write(folder, fixed=False, section=("INDEP", "BLOCKS", "SCENARIOS")[seed // 3 % 3])
    try:
        model = model_of(folder)
    except jackgap.InputError as error:
        assert re.search(r"'(a_long_column_\d+|row\(\d\))', of size .* is so far from", str(error))
        return "refused"
    best = model.exact_optimum()
    for value in (best.value, model.exact_value(model.feasible(best.x)[0])):
        assert value / worth == pytest.approx(expected, rel=1e-6, abs=1e-6), seed
    return "right"


@pytest.mark.long
@pytest.mark.parametrize("name", DISGUISES)
def test_random_problems_against_an_independent_extensive_form(tmp_path, name):
    verdicts = [verdict(tmp_path, seed, DISGUISES[name]) for seed in range(60)]
    assert verdicts.count("right") >= (20 if name == "all" else 50)
    assert name == "all" or "refused" not in verdicts


@pytest.mark.parametrize("name", ["placeholders", "huge bounds", "units and placeholders"])
def test_the_same_by_decomposition(tmp_path, monkeypatch, name):
    monkeypatch.setattr(SolverChain, "decomposes", lambda *_: True)
    monkeypatch.setattr(SolverChain, "kernel", None)
    monkeypatch.setattr(
        ByExtensiveForm, "solve", lambda *_: pytest.fail("it fell back on the form")
    )
    assert {verdict(tmp_path, seed, DISGUISES[name]) for seed in range(160, 190)} == {"right"}


def newsvendor(folder, *, x="5 CAP 1", link=(-1, 1), demand=5, bound="UP BND X 10", more=""):
    """Buy X at 5, sell Y at 15, and meet a demand of 2 or 8. The least cost is -35, at X = 8."""
    columns = f" X OBJ {x}\n X LINK {link[0]}\n Y OBJ -15 LINK {link[1]}\n Y DEM 1\n"
    rest = f"RHS\n RHS CAP 100\n RHS DEM {demand}\nBOUNDS\n {bound}\nENDATA\n"
    write(
        folder, "t.cor", f"NAME T\nROWS\n N OBJ\n L CAP\n L LINK\n L DEM\nCOLUMNS\n{columns}{rest}"
    )
    write(folder, "t.tim", "TIME T\nPERIODS\n X CAP P1\n Y LINK P2\nENDATA\n")
    outcomes = f" RHS DEM 2 P2 0.5\n RHS DEM 8 P2 0.5\n{more}"
    write(folder, "t.sto", f"STOCH T\nINDEP DISCRETE\n{outcomes}ENDATA\n")
    return folder


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize(
    ("changes", "optimum", "x"),
    [
        ({"demand": "1e30"}, -35, 8),
        ({"x": "5e-10 CAP 0", "link": (-1e-10, 1), "bound": ""}, -35, 8e10),
        ({"link": (-1e15, 1e15)}, -35, 8),
        ({"more": " UP BND Y 1e30 P2 0.5\n UP BND Y 4 P2 0.5\n"}, -25, 4),
    ],
)
def test_the_newsvendor_in_disguise(tmp_path, changes, optimum, x, solver):
    best = jackgap.solve(newsvendor(tmp_path, **changes), exact=True, solver=solver)
    assert (best.value, best.solution["X"]) == pytest.approx((optimum, x))
    assert not best.warnings


def test_a_bound_does_not_depend_on_the_units(tmp_path):
    plain = jackgap.assess(newsvendor(tmp_path), candidate={"X": 3})
    tiny = newsvendor(tmp_path, x="5e-10 CAP 0", link=(-1e-10, 1), bound="UP BND X 1e11")
    other = jackgap.assess(tiny, candidate={"X": 3e10})
    assert other.true_gap == pytest.approx(plain.true_gap) == 12.5
    assert other.estimators["mrp"].upper == pytest.approx(plain.estimators["mrp"].upper)
    with pytest.raises(jackgap.InputError, match=r"comes to 2e\+11, and must be at most 1e\+11"):
        jackgap.assess(tiny, candidate={"X": 2e11})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": "1e30 CAP 1"}, r"t\.cor, line 8: the entry of column 'X' in row 'OBJ' is infinite"),
        ({"bound": "LO BND X 1e30"}, r"line 16: the lower bound of 'X' is infinite"),
        ({"more": " RHS LINK -1e30 P2 1\n"}, r"t\.sto, line 5: .*'LINK' is infinite"),
        ({"more": " Y DEM 1 P2 0.5\n Y DEM 1e19 P2 0.5\n"}, "column 'Y' in row 'DEM'"),
    ],
)
def test_what_cannot_be_solved_is_named(tmp_path, changes, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.solve(newsvendor(tmp_path, **changes), exact=True)


@pytest.mark.parametrize("entry", [1e-10, 1e15])
def test_no_status_of_highs_goes_unread(entry):
    highs = Highs()
    highs.addVar(0, 1)
    with pytest.raises(jackgap.SolveError, match="addRow"):
        highs.addRow(0, 1, 1, np.zeros(1, np.int32), np.array([entry]))


def fixed_charge(folder, big_m, *, later):
    """Pay 100 to open, now or ``later``, 100 a unit made and 400 a unit short of 0.3 or 0.8."""
    opening = f" M 'MARKER' 'INTORG'\n Z OBJ 100 LINK {-big_m}\n M 'MARKER' 'INTEND'\n"
    columns = f"COLUMNS\n W OBJ 1\n{opening} X OBJ 100 LINK 1\n X DEM 1\n S OBJ 400 DEM 1\n"
    write(folder, "t.cor", f"NAME T\nROWS\n N OBJ\n L LINK\n G DEM\n{columns}ENDATA\n")
    second = "Z LINK" if later else "S DEM"
    write(folder, "t.tim", f"TIME T\nPERIODS\n W OBJ P1\n {second} P2\nENDATA\n")
    write(folder, "t.sto", "STOCH T\nINDEP DISCRETE\n RHS DEM 0.3 0.5\n RHS DEM 0.8 0.5\nENDATA\n")
    return folder


@pytest.mark.parametrize("big_m", [1e4, 1e6, 1e7, 1e8, 1e9, 1e10, 1e12])
@pytest.mark.parametrize(("later", "optimum"), [(False, 180), (True, (120 + 180) / 2)])
def test_a_big_m_buys_nothing_with_a_fraction_of_an_integer(tmp_path, big_m, later, optimum):
    try:
        model = model_of(fixed_charge(tmp_path, big_m, later=later))
        best = model.exact_optimum()
        assert (best.value, model.exact_value(best.x)) == pytest.approx((optimum, optimum))
    except jackgap.JackgapError as error:
        assert big_m > 1e9 and f"{big_m:g}" in str(error)


def test_a_big_m_in_cvxpy():
    def problem(d):
        x, z = cp.Variable(nonneg=True, name="x"), cp.Variable(boolean=True, name="z")
        cost = 100 * z + 100 * x + 400 * cp.mean(cp.pos(d - x))
        return cp.Problem(cp.Minimize(cost), [x <= 1e6 * z])

    model = jackgap.CvxpyModel(lambda rng, n: rng.choice([0.3, 0.8], n), problem)
    assert jackgap.solve(model, n=200).value == pytest.approx(180)
