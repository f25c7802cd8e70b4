"""PySP folders, files that are not read, and messages that must name the true cause."""

import pytest

import jackgap
from support import EXAMPLES, write

HERE = {"workers": 0, "quiet": True}
REFERENCE_MODEL = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.need = pyo.Param()
model.build, model.buy = pyo.Var([1, 2], bounds=(0, 60)), pyo.Var(bounds=(0, None))
model.meet = pyo.Constraint(rule=lambda m: m.build[1] + m.build[2] + m.buy >= m.need)
model.early = pyo.Expression(rule=lambda m: 2 * m.build[1] + 4 * m.build[2])
model.late = pyo.Expression(rule=lambda m: 10 * m.buy)
model.total = pyo.Objective(rule=lambda m: m.early + m.late)
"""
STRUCTURE = """
set Stages := Early Late ;
set Nodes := Top A B ;
param NodeStage := Top Early A Late B Late ;
set Children[Top] := A B ;
param ConditionalProbability := Top 1.0 A 0.7 B 0.3 ;
set Scenarios := Calm Busy ;
param ScenarioLeafNode := Calm A Busy B ;
set StageVariables[Early] := build[*] ;
set StageVariables[Late] := buy ;
param StageCost := Early early Late late ;
"""


@pytest.mark.parametrize(("models", "data"), [(".", "."), ("models", "scenariodata")])
def test_a_pysp_folder_is_a_finite_list(models, data, tmp_path):
    for folder in (models, data):
        (tmp_path / folder).mkdir(exist_ok=True)
    write(tmp_path / models, "ReferenceModel.py", REFERENCE_MODEL)
    write(tmp_path / data, "ScenarioStructure.dat", STRUCTURE)
    for name, need in {"Calm": 50, "Busy": 100}.items():
        write(tmp_path / data, f"{name}.dat", f"param need := {need} ;")
    # A unit past 50 saves 3 on average, so only the cheap kind is built: 120 + 0.3 * 400.
    for source in (tmp_path, tmp_path / data):
        found = jackgap.certify(source, candidate={"build[1]": 50, "build[2]": 0}, **HERE)
        assert (found.optimal_value.estimate, found.upper) == pytest.approx((240, 10))
        assert [each.name for each in found.scenarios] == ["Calm", "Busy"]
    (tmp_path / data / "ScenarioStructure.dat").unlink()
    with pytest.raises(jackgap.InputError, match=r"has no ScenarioStructure\.dat"):
        jackgap.solve(tmp_path / models, exact=True)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("plan.lp", "Minimize\n obj: x\nEnd\n", "ExtensiveModel"),
        ("plan.gms", "Variables x;", "GAMS"),
        ("plan.mod", "var x;", "AMPL"),
        ("plan.dat", "# sizes\nparam n := 3;", "data of an AMPL or Pyomo model"),
        ("plan.sof.json", "{}", "multistage problem in JSON"),
    ],
)
def test_a_model_that_is_not_read_is_never_taken_for_prices(name, text, message, tmp_path):
    for source in (write(tmp_path, name, text), tmp_path):
        with pytest.raises(jackgap.InputError, match=f"does not read.*{name}.*{message}"):
            jackgap.solve(source)


def test_prices_are_read_from_a_dat_file_and_from_beside_a_script(tmp_path):
    prices = (EXAMPLES / "prices.csv").read_text()
    right = jackgap.solve(EXAMPLES / "prices.csv", exact=True, quiet=True).value
    (tmp_path / "folder").mkdir()
    write(tmp_path / "folder", "fetch.py", "print(1)")
    for source in (
        write(tmp_path, "p.dat", prices),
        write(tmp_path / "folder", "p.csv", prices).parent,
    ):
        assert jackgap.solve(source, exact=True, quiet=True).value == pytest.approx(right)


def test_moments_in_json_are_still_a_portfolio():
    assert "Shares" in jackgap.solve(EXAMPLES / "funds.json", n=50, quiet=True).solution


MODULE = """
import pyomo.environ as pyo
from mpisppy.utils import sputils
def scenario_creator(name):
    m = pyo.ConcreteModel()
    m.size, m.used = pyo.Var(bounds=(0, 99)), pyo.Var(bounds=(sputils.extract_num(name), None))
    m.fits, m.cost = pyo.Constraint(expr=m.used <= m.size), pyo.Objective(expr=m.size)
    sputils.attach_root_node(m, m.size, [m.size])
    return m
"""
FIXED_COUNT = """
def inparser_adder(cfg):
    pass
def kw_creator(cfg):
    assert cfg.get("num_scens", 3) == 3, "there are three"
    return {}
"""


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MODULE + FIXED_COUNT, {}, "there are three.*told of 12.*--scenarios N"),
        (f"import mpisppy.utils.absent{MODULE}", {}, r"^(?!.*pip install mpi).*utils\.absent"),
        (MODULE, {"scenarios": 90}, "No candidate was given.*sample of 16.*--candidate"),
    ],
    ids=["count", "submodule", "own candidate"],
)
def test_a_module_s_fault_is_named(text, options, message, tmp_path):
    with pytest.raises(jackgap.InputError, match=f"(?s){message}") as caught:
        jackgap.assess(write(tmp_path, "site.py", text), n=4, r=60, **options, **HERE)
    assert "change it" not in str(caught.value)
