"""Reading two-stage mpi-sppy modules: its own examples, unchanged, and finite lists."""

import importlib.util
import shutil
from pathlib import Path

import numpy as np
import pytest

import jackgap
from support import ROOT, model_of, run_json, write

WHEEL = Path(importlib.util.find_spec("mpisppy").origin).parent / "tests" / "examples"
PLANT = """
import numpy as np, pyomo.environ as pyo
from mpisppy.utils import sputils

DEMANDS, CHANCES = [40, 70, 100], [0.5, 0.3, 0.2]

def scenario_creator(name, penalty):
    k, m = sputils.extract_num(name), pyo.ConcreteModel()
    m.size, m.short = pyo.Var(["a"], [1], bounds=(0, 120)), pyo.Var(within=pyo.NonNegativeReals)
    m.staff = pyo.Var(bounds=(0, None))
    m.staffed = pyo.Constraint(expr=m.staff >= m.size["a", 1] / 10)
    m.meet = pyo.Constraint(expr=m.size["a", 1] + m.short >= {demand})
    m.cost = pyo.Objective(expr=2 * m.size["a", 1] + 10 * m.staff + penalty * m.short)
    sputils.attach_root_node(m, 0, [m.size], nonant_ef_suppl_list=[m.staff])
    m._mpisppy_probability = {chance}
    return m

def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("penalty", "", domain=float, default=10.0)

def kw_creator(cfg):
    return dict(penalty=cfg.penalty)
"""


def plant(folder, demand="DEMANDS[k]", chance="CHANCES[k]"):
    return write(folder, "plant.py", PLANT.format(demand=demand, chance=chance))


def cost(size, penalty=10):
    return 3 * size + penalty * np.maximum(np.array([40, 70, 100]) - size, 0) @ [0.5, 0.3, 0.2]


def test_a_finite_list_with_unequal_probabilities(tmp_path):
    for penalty, best in {10: 70, 20: 100, 5: 40}.items():
        result = jackgap.solve(
            plant(tmp_path), model_args=f"--num-scens 3 --penalty {penalty}", exact=True
        )
        assert (result.value, result.solution["size[a,1]"]) == pytest.approx(
            (cost(best, penalty), best)
        )
    assert "finite list" in result.notes[0] and "own probabilities" in result.notes[0]


@pytest.mark.parametrize("form", ["size[a,1],90\n", "ROOT,size[a,1],90\n", "npy", "mean-value"])
def test_its_candidates_need_not_give_the_other_shared_variables(tmp_path, form):
    np.save(tmp_path / "x.npy", [90.0])
    candidate = {"npy": tmp_path / "x.npy", "mean-value": form}.get(form) or write(
        tmp_path, "x.csv", form
    )
    result = jackgap.assess(plant(tmp_path), scenarios=3, candidate=candidate, r=2, workers=0)
    assert result.true_gap == pytest.approx(cost(61 if form == "mean-value" else 90) - cost(70))


@pytest.mark.parametrize(
    ("demand", "chance", "options", "message"),
    [
        ("DEMANDS[k]", "None", {}, "finite list.*number 3 fails with IndexError.*--scenarios"),
        ("DEMANDS[k % 3]", "None", {}, "repeat after 3"),
        ("DEMANDS[min(k, 2)]", "1 / 3", {}, "all give the same scenario"),
        ("10 * k", "None", {}, "grow with their numbers"),
        ("np.random.RandomState(k).rand()", "1 / (2 + k)", {}, "probabilities differ"),
        ("np.random.rand()", "None", {}, "two different scenarios"),
        ("DEMANDS[k]", "CHANCES[k]", {"scenarios": 2}, "sum to 0.8"),
        ("DEMANDS[k]", "None", {"model_args": "--penal-ty 3"}, "options are .*--penalty"),
    ],
)
def test_a_list_never_passes_for_a_generator(tmp_path, demand, chance, options, message):
    with pytest.raises(jackgap.InputError, match=message):
        model_of(plant(tmp_path, demand, chance), **options)


def test_a_module_that_declares_no_options_takes_its_creators_keywords(tmp_path):
    path = write(tmp_path, "bare.py", plant(tmp_path).read_text().partition("def inparser")[0])
    result = jackgap.solve(path, scenarios=3, model_args="--penalty 20", exact=True)
    assert result.value == pytest.approx(cost(100, 20)) and "scen0 to scen2" in result.notes[0]
    with pytest.raises(jackgap.InputError, match="required: --penalty"):
        model_of(path, scenarios=3)


def test_a_generator_with_few_outcomes_is_no_list(tmp_path):
    model = model_of(plant(tmp_path, "np.random.RandomState(k).choice(DEMANDS, p=CHANCES)", "None"))
    assert "generator" in model.description[0]


def test_the_first_three_of_its_farmer_are_the_textbooks():
    result = jackgap.solve(WHEEL / "farmer.py", scenarios=3, exact=True)
    assert result.value == pytest.approx(-108_390)
    with pytest.raises(jackgap.InputError, match="needs its branching factors"):
        model_of(WHEEL / "aircond.py")


@pytest.mark.long
@pytest.mark.parametrize("name", ["apl1p.py", "farmer.py"])
def test_one_digest_in_the_client_and_on_threaded_workers_that_lack_the_file(
    tmp_path, processes, name
):
    (private := tmp_path / "private").mkdir()
    command = ["assess", shutil.copy(WHEEL / name, private / f"my_{name}"), "-n", 20, "-r", 12]
    processes.scheduler(), processes.worker(threads=4)
    places = [["--workers", 0], ["--workers", 2], ["--scheduler-file", processes.scheduler_file]]
    digests = {run_json(*command, "--per-task", 1, *place)["digest"] for place in places}
    in_place = run_json("assess", WHEEL / name, *command[2:], *places[2])["digest"]
    assert digests == {in_place}


@pytest.mark.long
def test_apl1p_agrees_with_its_smps_twin(public_data):
    twin, x = model_of(public_data / "smps" / "apl1p"), np.array([2400.0, 1200.0])
    candidate = {"CapacityGenerators": x}
    result = jackgap.assess(WHEEL / "apl1p.py", candidate=candidate, n=200, r=20, confidence=0.999)
    value, gap = twin.exact_value(x), result.estimators["jackknife"]
    assert result.candidate_value.lower < value < result.candidate_value.upper
    assert abs(gap.estimate - (value - 24642.320581)) < 3.5 * gap.standard_error


@pytest.mark.long
def test_a_store_of_a_generator_resumes(tmp_path):
    command = ["study", WHEEL / "farmer.py", "-n", 8, "-r", 2, "--true-gap", 1, "--workers", 0]
    run_json(*command, "--runs", 2, "--out", tmp_path / "out")
    extended = run_json(*command, "--runs", 3, "--out", tmp_path / "out")
    assert extended["digest"] == run_json(*command, "--runs", 3)["digest"]


RELEASED = ROOT / "tests" / "stores" / "format-2" / "inputs"


@pytest.mark.parametrize("chance", [0.45, 0.501, 0.55])
def test_an_omitted_variable_is_set_at_its_true_best(chance):
    # A unit of z costs 1, and saves 2 at the chance of a demand.
    options = {"scenarios": 2, "model_args": f"--p {chance}", "workers": 0}
    result = jackgap.certify(RELEASED / "listed_suppl.py", candidate={"x": 1}, **options)
    assert result.exact and result.upper == 0 and result.candidate["z"] == 100 * (chance < 0.5)


def test_a_variable_set_from_a_sample_gives_a_warning_and_no_exact_gap():
    result = jackgap.assess(RELEASED / "suppl.py", candidate={"capacity": 40}, n=4, r=2, workers=0)
    assert "set from a sample: spare = " in result.warnings[0] and result.true_gap is None


@pytest.mark.parametrize(
    ("change", "is_read"),
    [
        ('ef["options"]["solver"] = "highs"', True),
        ('ef["scenario_creator_kwargs"]["penalty"] = 3.0', False),
        ('ef["extensions"] = object', False),
    ],
)
def test_a_callback_may_change_only_the_solver(tmp_path, change, is_read):
    path = plant(tmp_path)
    path.write_text(f"{path.read_text()}\ndef ef_dict_callback(ef, cfg):\n    {change}\n")
    if is_read:
        assert jackgap.solve(path, scenarios=3, exact=True).value == pytest.approx(cost(70))
    else:
        with pytest.raises(jackgap.InputError, match="ef_dict_callback"):
            jackgap.solve(path, scenarios=3, exact=True)
