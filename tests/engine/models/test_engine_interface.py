"""The engine sees every model through one interface, and keeps out of a user's namespace."""

import ast
import pickle

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_program import UserProgram
from support import ROOT

ENGINE = ROOT / "engine" / "jackgap"
HERE = {"workers": 0, "quiet": True}
#: Every name that the engine adds to a model, and those that earlier releases set on one.
INTERNAL = {name for name in dir(UserProgram) if name not in dir(jackgap.Model)}
INTERNAL |= {"evidence", "optional_names", "prepare", "mixes_solutions", "has_limits"}


class Centre(jackgap.Model):
    """The gap of x is (x - shift - 1/2)^2, where every internal name holds the shift."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def __init__(self, shift):
        vars(self).update(dict.fromkeys(INTERNAL, shift))

    def sample(self, rng, n):
        return rng.random(n) + np.mean([getattr(self, name) for name in sorted(INTERNAL)])

    def solve(self, sample):
        return jackgap.Optimum(sample.var(), sample.mean())

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2


def test_a_users_attributes_may_have_any_of_the_engines_names(tmp_path):
    assert {"user_source", "support_size", "effort"} <= INTERNAL
    found = jackgap.assess(Centre(2.0), candidate={"x": 3.5}, n=4000, out=tmp_path, **HERE)
    assert found.estimators["mrp"].estimate == pytest.approx(1.0, rel=0.01)
    certified = jackgap.certify(Centre(2.0), candidate={"x": 3.5}, time=0.3, **HERE)
    assert certified.upper == pytest.approx(1.0, rel=0.2)

    changed = Centre(2.0)
    changed.evidence = 2.0 + 1e-12
    with pytest.raises(jackgap.InputError, match="have changed"):
        jackgap.assess(changed, candidate={"x": 3.5}, n=4000, out=tmp_path, **HERE)


def test_so_may_those_of_a_subclass_of_a_cvxpy_model():
    class Shifted(jackgap.CvxpyModel):
        def __init__(self):
            super().__init__(lambda rng, n: rng.random(n), self.build)
            vars(self).update(dict.fromkeys(INTERNAL, 2.0))

        def build(self, sample):
            x = cp.Variable(name="x")
            return cp.Problem(cp.Minimize(cp.mean((sample + self.evidence - x) ** 2)))

        def solve(self, sample):
            assert {getattr(self, name) for name in INTERNAL} == {2.0}
            return super().solve(sample)

    assert jackgap.solve(Shifted(), n=400).solution["x"] == pytest.approx(2.5, abs=0.05)


def test_no_code_above_the_models_asks_what_kind_a_model_is():
    classes = {
        node.name: {ast.unparse(base) for base in node.bases}
        for path in (ENGINE / "models").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    }
    kinds = {"Model"}
    for _ in classes:
        kinds |= {name for name, bases in classes.items() if bases & kinds}
    assert {StochasticProgram.__name__, "CvxpyModel", "Newsvendor"} <= kinds
    asked = [
        f"{path.relative_to(ENGINE)}: {ast.unparse(node)}"
        for path in ENGINE.rglob("*.py")
        if path.relative_to(ENGINE).parts[0] != "models"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if (kinds - {"Model"}) & {getattr(part, "id", None) for part in ast.walk(node.args[1])}
    ]
    assert asked == []


def test_notes_keep_their_codes_through_a_store_and_a_pickle(tmp_path):
    def codes(result):
        return {note: note.code for note in [*result.notes, *result.warnings]}

    options = {"max_weight": 0.3, "limit": "BTK + GOX <= 0.5", "sampling": "lhs", "r": 5}
    first = jackgap.assess("etf14", **options, out=tmp_path, **HERE)
    expected = {"model", "candidate", "binding-constraints", "stratification", "estimator"}
    assert expected <= set(codes(first).values())
    assert codes(jackgap.load(tmp_path)) == codes(pickle.loads(pickle.dumps(first))) == codes(first)
    assert {type(note) for note in first.to_dict()["notes"]} == {str}
    again = jackgap.assess("etf14", **options, out=tmp_path, **HERE)
    assert [note.code for note in again.notes if note not in first.notes] == ["resumed"]
