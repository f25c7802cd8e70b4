"""Whole studies: against the reference figures, and one answer for one seed."""

import math
import subprocess
import sys

import numpy as np
import pytest

import jackgap
from jackgap.commands.reproduce import CANDIDATE_SEED, find_target_and_candidate
from support import CASE, CASE_FLAGS, run_json, write

#: Mean, MSE, share below, coverage and mean upper limit over 20,000 independent runs.
REFERENCE_FIGURES = {
    ("mrp", None): (7.93e-4, 4.33e-7, 0.000, 1.000, 9.59e-4),
    ("jackknife", None): (2.12e-4, 2.79e-8, 0.324, 0.981, 4.64e-4),
    ("adaptive", 0.80): (2.12e-4, 9.46e-8, 0.365, 0.875, 4.68e-4),
    ("adaptive", 0.90): (3.10e-4, 8.91e-8, 0.247, 0.951, 5.45e-4),
    ("adaptive", 0.95): (3.75e-4, 1.00e-7, 0.156, 0.983, 5.96e-4),
    ("adaptive", 0.975): (4.22e-4, 1.16e-7, 0.092, 0.993, 6.34e-4),
}


def test_the_reference_case(tmp_path):
    study = jackgap.study("etf14", **CASE, workers=0, out=tmp_path)
    assert study.true_gap == pytest.approx(1.43259267e-4, abs=1e-11)
    assert (study.bias_order.mean, study.bias_order.sd) == pytest.approx((0.82, 0.30), abs=0.025)
    assert (study.runs, study.retries) == (2000, 0)
    for (name, beta), figures in REFERENCE_FIGURES.items():
        own = vars(jackgap.load(tmp_path, beta=beta).estimators[name])
        for key, expected in zip(
            ("mean", "mse", "below", "coverage", "mean_upper"), figures, strict=True
        ):
            # Both studies have a Monte Carlo error, and the figures have three digits.
            allowed = 3.5 * math.sqrt(1.1) * own[f"{key}_se"] + 0.001 * expected
            assert abs(own[key] - expected) <= allowed, (name, beta, key)


@pytest.mark.parametrize("solver", ["auto", pytest.param("clarabel", marks=pytest.mark.long)])
def test_one_digest_for_any_workers_and_packing(solver):
    options = CASE | {"runs": 5, "r": 6, "n": 20, "solver": solver}
    digests = {
        jackgap.study("etf14", **options, workers=workers, per_task=per_task).digest
        for workers in (0, 1, 2)
        for per_task in (1, 7, None)
    }
    assert len(digests) == 1
    assert jackgap.study("etf14", **options, workers=0, seed=1).digest not in digests


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("etf14", {"solver": "clarabel", "n": 20, "r": 4}),
        ("etf14", {"estimators": "calibrated,a2rp,bagging,bootstrap", "resamples": 20, "r": 3}),
        ("etf14", {"utility": "cvar", "n": 20, "r": 3}),
        ("farmer", {"sampling": "lhs", "r": 4}),
        ("farmer", {"solver": "highs", "r": 4}),
        ("newsvendor", {"tolerance": 0.5}),
    ],
    ids=str,
)
def test_other_routes_give_one_digest_too(model, options):
    here = jackgap.study(model, **options, runs=4, workers=0)
    assert jackgap.study(model, **options, runs=4, workers=2, per_task=1).digest == here.digest


def test_both_solvers_solve_the_same_samples():
    ours, theirs = (jackgap.assess("etf14", **CASE, r=5, solver=s) for s in ("auto", "clarabel"))
    for column in ("full", "half_2", "quarter_3", "candidate"):
        np.testing.assert_allclose(ours.values[column], theirs.values[column], rtol=0, atol=1e-9)


def test_fewer_estimators_solve_fewer_problems_with_the_same_values():
    whole, plain = (jackgap.assess("etf14", **CASE, estimators=e) for e in ("adaptive", "mrp"))
    assert "half_1" not in plain.values
    np.testing.assert_array_equal(plain.values["full"], whole.values["full"])


def test_the_default_candidate_solves_a_sample_that_no_assessment_shares():
    result = jackgap.assess("etf14", n=20)
    assert result.candidate == pytest.approx(jackgap.solve("etf14", n=80).solution)
    assert any("independent sample of 80" in note for note in result.notes)
    solved = jackgap.solve("etf14", n=20)
    assert not np.isclose(result.values["full"], solved.value, rtol=0, atol=1e-12).any()


@pytest.mark.long
def test_a_sweep_finds_the_newsvendors_bias_of_order_one(tmp_path):
    options = {"n": [16, 32, 64], "r": [10, 20], "estimators": "mrp", "runs": 200, "workers": 0}
    sweep = jackgap.study("newsvendor", candidate={"order": 20 / 3}, **options, out=tmp_path)
    assert [(s.inputs["n"], s.inputs["r"]) for s in sweep.studies[2:4]] == [(64, 10), (16, 20)]
    for fit in sweep.fitted_orders:
        assert fit.order == pytest.approx(1, abs=0.05 + 3 * fit.order_se)
    assert jackgap.load(tmp_path).digest == sweep.digest
    assert (tmp_path / "bias.png").exists()


def test_a_script_needs_no_main_guard(tmp_path):
    script = "import jackgap\nprint(jackgap.study('etf14', runs=3, workers=2, quiet=True).digest)"
    done = subprocess.run(
        [sys.executable, write(tmp_path, "cluster.py", script)], capture_output=True, text=True
    )
    assert (done.stdout.strip(), done.stderr) == (
        jackgap.study("etf14", runs=3, workers=0).digest,
        "",
    )


def test_the_candidates_seed_is_the_first_near_the_papers_gap():
    def is_near(seed):
        target, candidate = find_target_and_candidate(seed)
        return (
            abs(jackgap.assess("etf14", target=target, candidate=candidate).true_gap / 2e-4 - 1)
            < 0.1
        )

    assert [seed for seed in range(CANDIDATE_SEED + 1) if is_near(seed)] == [CANDIDATE_SEED]


@pytest.mark.long
def test_reproduce_at_full_size(tmp_path):
    result = run_json("reproduce", "--out", tmp_path)
    ours = [row for row in result["tables"]["table3"] if row["source"] == "ours"]
    distances, nonzeros = (
        (0.829, 0.737, 0.648, 0.532, 0.443, 0.360),
        (1.44, 1.62, 1.76, 1.95, 2.10, 2.20),
    )
    for row, distance, count in zip(ours, distances, nonzeros, strict=False):
        # The reference figures have the same Monte Carlo error as ours.
        assert abs(row["distance"] - distance) < 3.5 * math.sqrt(2) * row["distance_se"]
        assert abs(row["nonzeros"] - count) < 3.5 * math.sqrt(2) * row["nonzeros_se"]
    assert [row["runs"] for row in ours[:6]] == [8000, 4000, 2000, 2000, 2000, 2000]
    for row in result["tables"]["figure1"]:
        assert row["true_gap"] + row["bias"] + row["sampling_error"] == pytest.approx(row["width"])
        assert row["bias"] > row["width"] / 2
    names = {f"figure{k}.{kind}" for k in (1, 2, 3) for kind in ("png", "pdf", "csv")}
    assert names | {"table3.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    assert run_json("report", tmp_path)["digest"] == result["digest"]


def test_the_json_holds_the_promised_keys():
    solved, assessed = run_json("solve", "etf14"), run_json("assess", "etf14", *CASE_FLAGS)
    assert sum(solved["solution"].values()) == pytest.approx(1) and solved["value"] > 0
    assert {"candidate", "true_gap", "warnings", "digest"} <= assessed.keys()
    assert {"estimate", "upper", "p", "p_se", "q"} <= assessed["estimators"]["adaptive"].keys()
    studied = run_json(
        "study", "etf14", "--runs", 1, "-n", 25, "--estimators", "mrp", "--workers", 0
    )
    assert {"true_gap", "warnings", "digest"} <= studied.keys()
    assert studied["bias_order"]["mean"] is studied["bias_order"]["sd"] is None
    measures = {
        "mean",
        "mse",
        "mse_minus",
        "mse_plus",
        "below",
        "coverage",
        "coverage_se",
        "mean_upper",
    }
    assert measures <= studied["estimators"]["mrp"].keys()
