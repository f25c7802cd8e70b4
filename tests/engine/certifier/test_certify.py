"""`certify` against known gaps. Its plan follows the clock, so no test depends on one plan."""

import json
import time
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jackgap
from jackgap.certifier import challenger
from jackgap.certifier.executor import Executor
from jackgap.cli import main
from jackgap.commands import parsers
from jackgap.jobs.runner import Runner
from jackgap.models.user_program import UserProgram
from jackgap.replication.schemes import IID
from jackgap_cluster.configuration import ClusterConfig
from support import CASE, EXAMPLES, run, run_json, snapshot, write

#: So high that a bound is never seen to fail.
SURE = {"confidence": 0.999999, "no_exact": True, "workers": 0, "time": 0.6}
ORDER = {"candidate": {"order": 8}}
TUTORIAL = {"candidate": EXAMPLES / "weights.csv", "utility": "crra", "risk_aversion": 5}


class Centre(jackgap.Model):
    """The point nearest to a uniform number. The gap of x is (x - 1/2)^2."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def sample(self, rng, n):
        return rng.random(n)

    def solve(self, sample):
        return jackgap.Optimum(sample.var(), sample.mean())

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2


def test_a_gap_that_can_be_computed_is_exact():
    found = jackgap.certify("etf14", **CASE)
    assert (found.exact, found.repeat, found.within_tolerance) == (True, None, None)
    assert found.lower == found.upper == pytest.approx(1.43259267e-4, rel=1e-6)
    assert jackgap.certify("etf14", **CASE | {"candidate": found.better}).upper == 0

    best = jackgap.certify("farmer")
    assert (best.upper, best.better) == (0, None)
    assert best.candidate == pytest.approx({"wheat": 170, "corn": 80, "sugar_beets": 250})
    assert best.optimal_value.estimate == pytest.approx(-108_390)


@pytest.mark.long
def test_a_large_true_problem_is_solved_if_the_time_allows(public_data):
    source = public_data / "smps" / "gbd"
    found = jackgap.certify(source, time="5m", workers=0)
    assert found.exact and found.optimal_value.estimate == pytest.approx(1655.628, abs=5e-4)
    assert not jackgap.certify(source, time=0.6, workers=0).exact


def test_both_bounds_close_in_and_the_better_solution_gains_the_lower_one(tmp_path):
    found = jackgap.certify(
        "newsvendor", **ORDER, **SURE | {"time": 1.5}, save=tmp_path / "better.json"
    )
    assert 0 < found.lower < 4 / 3 < found.upper < 1.5
    assert (found.confidence, found.joint_confidence) == (0.999999, 0.999998)
    assert json.loads((tmp_path / "better.json").read_text()) == found.better
    left = jackgap.certify("newsvendor", candidate=tmp_path / "better.json").upper
    assert 4 / 3 - left >= found.lower
    assert 4 / 3 - 0.01 < found.forecast.upper <= found.upper


def test_with_no_candidate_it_finds_one():
    found = jackgap.certify(Centre(), **SURE)
    assert (found.candidate["x"] - 0.5) ** 2 <= found.upper < 0.01
    assert (found.lower, found.better, found.repeat) == (0, None, None)
    assert found.joint_confidence == found.confidence


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (EXAMPLES / "prices.csv", TUTORIAL | {"max_weight": {"Gold": 0.3}}),
        (EXAMPLES / "prices.csv", {"utility": "cvar", "distribution": "t"}),
        ("etf14", {"candidate": pd.Series({"BTK": 33, "GOX": 33, "MDY": 33})}),
        ("farmer", {"candidate": [120, 80, 300], "by_position": True}),
    ],
)
def test_the_printed_command_repeats_the_upper_bound(source, options, monkeypatch, tmp_path):
    found = jackgap.certify(source, **options, no_exact=True, time=0.5, seed=5, workers=0)
    monkeypatch.chdir(tmp_path)
    flags = [word.lstrip("-").replace("-", "_") for word in found.repeat[3::2]]
    again = jackgap.assess(
        found.repeat[2], **dict(zip(flags, found.repeat[4::2], strict=True)), workers=0
    )
    assert (again.estimators[again.lead].upper, again.digest) == (found.upper, found.run.digest)


def test_the_reported_run_shares_no_scenario_with_anything_else():
    seen = []

    class Watched(Centre):
        max_sample_size = 2000

        def sample(self, rng, n):
            seen.append(super().sample(rng, n))
            return seen[-1]

    found = jackgap.certify(Watched(), candidate={"x": 0.9}, **SURE | {"time": 0.3})
    count = len(seen)
    settings = {name: getattr(found.run, name) for name in ("n", "r", "seed")}
    jackgap.assess(Watched(), candidate={"x": 0.9}, **settings, estimators="mrp", workers=0)
    reported, everything = np.concatenate(seen[-found.run.r :]), np.concatenate(seen[:count])
    assert len(np.unique(reported)) == found.run.n * found.run.r
    assert found.better and np.isin(everything, reported).sum() == len(reported)


@pytest.mark.parametrize(
    ("tolerance", "verdict"), [(2, True), (0.5, False), ("10%", True), ("1%", False)]
)
def test_a_clear_answer_comes_in_an_early_round(tolerance, verdict):
    found = jackgap.certify("newsvendor", **ORDER, **SURE | {"time": 30}, tolerance=tolerance)
    assert found.within_tolerance == verdict and len(found.rounds) < 4


def test_a_tolerance_at_the_gap_stays_open():
    found = jackgap.certify(Centre(), candidate={"x": 0.9}, **SURE, tolerance=0.16)
    assert found.within_tolerance is None and len(found.rounds) > 1
    assert "is not clear in this time" in repr(found)


def test_a_tolerance_in_basis_points_a_year():
    verdicts = [jackgap.certify("etf14", **CASE, tolerance=f"{k}bp") for k in (86, 87)]
    assert [found.within_tolerance for found in verdicts] == [False, True]
    # Wealth is utility to the power 5, and there are twelve periods.
    points = 12e4 * (1.001535079112**5 - (1.001535079112 - 1.43259267e-4) ** 5)
    assert verdicts[0].upper_basis_points == pytest.approx(points, rel=1e-6)


def test_an_interrupted_job_resumes_its_plan_and_no_other(tmp_path, monkeypatch):
    options = ORDER | SURE | {"out": tmp_path}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jackgap.commands.certify_runs.solve_job", interrupt)
        jackgap.certify("newsvendor", **options)
    steps = json.loads((tmp_path / "manifest.json").read_text())["steps"]
    planned = steps["look 1: plan"]["found"]["design"]
    first = jackgap.certify("newsvendor", **options)
    assert jackgap.load(tmp_path / "look-1").inputs["n"] == planned["n"]
    monkeypatch.setattr("jackgap.certifier.executor.Executor.run", None)
    again = jackgap.certify("newsvendor", **options)
    assert again.to_dict() | {"notes": []} == first.to_dict() | {"notes": []}
    assert json.loads((tmp_path / "result.json").read_text())["upper"] == first.upper
    assert jackgap.load(tmp_path).upper == first.upper

    before = snapshot(tmp_path)
    for change in ({"time": 5}, {"candidate": {"order": 7}}, {"candidate": None}, {"seed": 1}):
        with pytest.raises(jackgap.InputError, match="other inputs"):
            jackgap.certify("newsvendor", **options | change)
    with pytest.raises(jackgap.InputError, match="holds the report of `certify`"):
        jackgap.load(tmp_path, out=tmp_path)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("mapping", "is_sound"),
    [(lambda u: 1 - u[:, 0], True), (lambda u: u[:, 0] ** 1.3, False)],
)
def test_a_from_uniform_that_differs_from_the_sampler_is_not_used(mapping, is_sound):
    class Mapped(Centre):
        dimension, from_uniform = 1, staticmethod(mapping)

    found = jackgap.certify(Mapped(), candidate={"x": 0.9}, **SURE | {"time": 0.3})
    assert found.lower < 0.16 < found.upper
    is_doubted = any(warning.code == "input" for warning in found.warnings)
    assert (is_doubted, found.run.sampling == "iid") == (not is_sound, not is_sound)


def test_solutions_of_a_problem_that_is_not_convex_are_never_averaged():
    assert challenger.merge_solutions(
        UserProgram(Centre(), None), np.array([[0.0], [1.0], [1.0]])
    ).tolist() == [1.0]


def test_a_better_solution_without_recourse_gives_no_lower_bound():
    class Stock(Centre):
        """The least x that is at least every scenario. Only 1 is always enough."""

        def solve(self, sample):
            return jackgap.Optimum(sample.max(), sample.max())

        def evaluate(self, x, sample):
            return np.where(sample <= x[0], x[0], np.inf)

    with Runner(ClusterConfig(workers=0), None, quiet=True) as runner:
        tester = challenger.Challenger(Executor(UserProgram(Stock(), None), runner, None), IID)
        test = tester.compare(np.ones(1), challenger.SampleSolution([0.99], 1, 1), 0, 0.2, 0.05)
    assert test == challenger.Comparison(None, is_feasible=False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--time 0", "above 0"),
        ("--time 3d", "90s, 10m or 2h"),
        ("--tolerance 5bp", "needs a portfolio"),
        ("--tolerance -1%", "above 0"),
        ("--confidence 0.05", "Did you mean 0.95?"),
        ("--by-position", "needs a --candidate"),
        ("--candidate plan.csv --save plan.csv", "would overwrite"),
        ("--out kept --save kept/candidate.csv", "jackgap's own files"),
    ],
)
def test_bad_input_is_refused(arguments, message, tmp_path, monkeypatch):
    monkeypatch.setattr("jackgap.commands.interrupts.ended_by_signals", nullcontext)
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "plan.csv", "name,value\norder,8\n")
    result = CliRunner().invoke(main, ["certify", "newsvendor", *arguments.split()])
    assert result.exit_code == 2 and message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["plan.csv"]


def test_times_have_units():
    assert [parsers.duration(t) for t in (2, "0.5", "90s", "10m", "2H")] == [2, 0.5, 90, 600, 7200]


def test_assess_names_certify_only_if_most_of_its_bound_is_slack():
    def is_named(**options):
        return "`jackgap certify`" in repr(jackgap.assess(workers=0, **options))

    assert is_named(model="etf14", **CASE) and is_named(model=Centre(), candidate={"x": 0.51})
    assert not is_named(model="etf14", **CASE, n=4096, sampling="sobol")
    assert not is_named(model=Centre(), candidate={"x": 0.9})


@pytest.mark.long
def test_the_command_on_workers_with_a_users_model(tmp_path):
    write(tmp_path, "bakery.py", (EXAMPLES / "bakery.py").read_text())
    config = write(tmp_path, "job.toml", 'model = "bakery.py:model"\ntime = "6s"\nno-exact = true')
    found = run_json("certify", "--config", config, "--workers", 2, "--save", tmp_path / "x.csv")
    assert found["run"]["r"] % 2 == 0 and (tmp_path / "x.csv").exists()
    again = json.loads(run(*found["repeat"][1:], "--json").stdout)
    assert again["estimators"][again["lead"]]["upper"] == found["upper"]


def test_a_percent_of_a_utility_is_told_in_basis_points():
    (warning,) = jackgap.certify("etf14", **CASE, tolerance="0.1%").warnings
    # The candidate's expected utility, by quadrature; wealth is utility to the power 5.
    value = 1.001535079112 - 1.43259267e-4
    points = 12e4 * ((1.001 * value) ** 5 - value**5)
    assert warning.code == "options" and f"comes to {points:.0f} basis points a year" in warning


def test_a_bound_from_few_scenarios_warns_of_rare_events():
    class Small(Centre):
        max_sample_size = 12

        def solve(self, sample):
            time.sleep(0.005)
            return super().solve(sample)

    found = jackgap.certify(Small(), candidate={"x": 0.5}, time=0.4)
    assert found.run.n * found.run.r < 1000 and "could have missed" in found.warnings[0]
    assert not found.to_dataframe("changes")["change"].any() or found.better


def test_a_gain_that_hardly_varies_is_a_lower_bound():
    class Fee(Centre):
        """The candidate wastes 2, whatever the scenario."""

        names = ("x", "y")

        def solve(self, sample):
            return jackgap.Optimum(sample.var(), [0, sample.mean()])

        def evaluate(self, x, sample):
            return 2 * x[0] + (sample - x[1]) ** 2

    found = jackgap.certify(Fee(), candidate={"x": 1, "y": 0.5}, **SURE | {"confidence": 0.99})
    assert 1.5 < found.lower <= found.upper < 2.5


def test_a_model_that_knows_only_its_optimal_value_gets_the_exact_gap_of_a_found_solution():
    class Knowing(Centre):
        def exact_optimum(self):
            return jackgap.Optimum(1 / 12, [np.nan])

        def exact_value(self, x):
            return 1 / 12 + (x[0] - 0.5) ** 2

    found = jackgap.certify(Knowing(), time=0.3, workers=0)
    assert found.exact and found.upper == pytest.approx(
        (found.candidate["x"] - 0.5) ** 2, abs=1e-11
    )
    assert any(note.code == "candidate" for note in found.notes)
