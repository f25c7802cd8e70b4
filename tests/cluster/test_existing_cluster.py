"""Submitting to schedulers and workers that run as processes of their own."""

import os
import time

import numpy as np
import pytest
from distributed import Client, Security

import jackgap
from processes import finished_json, sleeper, study_flags, undisturbed_digest, wait_until
from support import CASE, CASE_FLAGS, EXAMPLES, run, run_json, write


def test_threads_give_the_same_digests_and_the_cluster_is_left_clean(processes):
    processes.scheduler()
    processes.worker(threads=4)
    with Client(processes.address, set_as_default=False) as client:
        for model, options in [
            ("etf14", CASE | {"runs": 50}),
            ("etf14", CASE | {"runs": 3, "r": 6, "solver": "clarabel"}),
            (EXAMPLES / "depot", {"runs": 5, "solver": "highs", "r": 6}),
            ("farmer", {"runs": 20}),
            (f"{EXAMPLES / 'bakery.py'}:model", {"runs": 2, "r": 6, "n": 20, "true_gap": 1}),
        ]:
            there = jackgap.study(
                model, **options, client=client, per_task=1 + options["runs"] // 2
            )
            assert there.digest == jackgap.study(model, **options, workers=0).digest
        assert client.submit(sum, [1, 2]).result() == 3
        wait_until(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
        kept = client.run(lambda: len(__import__("jackgap_cluster.worker").worker._jobs))
        assert list(kept.values()) == [0]


def test_a_model_and_data_that_only_the_client_has(processes, tmp_path):
    source = (EXAMPLES / "bakery.py").read_text() + (
        "\nimport pathlib, shutil\nfrom neighbour import scaled\n"
        "HERE = pathlib.Path(__file__).parent\nDATA = np.loadtxt(HERE / 'data.txt')\n"
        "def sample(rng, n):\n    return scaled(rng.choice(DATA, n))\n"
        "shutil.rmtree(HERE)\n"
    )

    def vanishing_model():
        (folder := tmp_path / "private").mkdir()
        np.savetxt(folder / "data.txt", np.random.default_rng(0).gamma(8, 10, (2000, 3)))
        write(folder, "neighbour.py", "def scaled(rows):\n    return 1.1 * rows\n")
        return f"{write(folder, 'mine.py', source)}:model"

    processes.scheduler()
    processes.worker(), processes.worker()
    there = run_json(
        "assess", vanishing_model(), "-r", 6, "--scheduler-file", processes.scheduler_file
    )
    assert there["digest"] == jackgap.assess(vanishing_model(), r=6, workers=0).digest


@pytest.mark.long
def test_tls_through_dasks_own_settings(processes, tmp_path):
    secret = Security.temporary()
    certificate, key = (
        write(tmp_path, "ca.pem", secret.tls_ca_file),
        write(tmp_path, "key.pem", secret.tls_client_key),
    )
    prefix = "DASK_DISTRIBUTED__COMM__"
    env = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(certificate)}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        env |= {
            f"{prefix}TLS__{role}__CERT": str(certificate),
            f"{prefix}TLS__{role}__KEY": str(key),
        }
    processes.scheduler("--protocol", "tls", env=env)
    processes.worker(env=env)
    assert processes.address.startswith("tls://")
    arguments = ["study", "etf14", *CASE_FLAGS, "--runs", 50, "--scheduler", processes.address]
    expected = jackgap.study("etf14", **CASE, runs=50, workers=0).digest
    assert run_json(*arguments, env=os.environ | env)["digest"] == expected
    without = run(*arguments, "--timeout", 3)
    assert (
        without.returncode in (1, 2)
        and "TLS" in without.stderr.upper()
        and "Traceback" not in without.stderr
    )


def refusal(*flags):
    done = run("study", "etf14", "--runs", 5, "--timeout", 2, *flags, timeout=60)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stderr


@pytest.mark.long
def test_what_is_missing_is_named(processes, tmp_path):
    status, message = refusal("--scheduler-file", tmp_path / "none.json")
    assert status == 2 and "none.json cannot be read" in message
    scheduler = processes.scheduler()
    status, message = refusal("--scheduler", processes.address)
    assert status == 1 and "had no workers for 2 seconds" in message
    scheduler.kill(), scheduler.wait()
    status, message = refusal("--scheduler", processes.address)
    assert status == 1 and f"no dask scheduler answered at {processes.address} within 2" in message


def shadowing(folder, module, text):
    (path := folder / "shadow").mkdir()
    write(path, f"{module}.py", text)
    return {"PYTHONPATH": str(path)}


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "text", "message"),
    [
        ("clarabel", "raise ImportError", "lacks the package clarabel"),
        ("jackgap", "raise ImportError", "lacks the package jackgap"),
        ("jackgap", "__version__ = '0.1'", "has jackgap 0.1"),
    ],
)
def test_workers_are_checked_before_work(processes, tmp_path, module, text, message):
    processes.scheduler()
    processes.worker(env=shadowing(tmp_path, module, text))
    status, said = refusal("--scheduler", processes.address, "--timeout", 30)
    assert status == 1 and message in said


@pytest.mark.long
def test_workers_may_join_late_and_the_scheduler_needs_no_jackgap(processes, tmp_path):
    lacking = shadowing(tmp_path, "jackgap_cluster", "raise ImportError('no jackgap here')")
    processes.scheduler(env=lacking)
    client = processes.client(
        "study", sleeper(tmp_path), *study_flags(10), "--scheduler", processes.address
    )
    time.sleep(4)
    processes.worker()
    assert finished_json(client)["digest"] == undisturbed_digest(tmp_path, 10)

    flags = [*study_flags(400), "--scheduler", processes.address, "--out", tmp_path / "out"]
    client = processes.client("study", sleeper(tmp_path), *flags)
    wait_until(lambda: list(tmp_path.glob("out/values/*.npy")))
    processes.worker(env=lacking)
    assert "cannot do the work: no jackgap here" in client.communicate(timeout=90)[1]


@pytest.mark.long
@pytest.mark.parametrize("existing", [False, True])
def test_a_scaling_study(processes, tmp_path, existing):
    where = []
    if existing:
        processes.scheduler()
        processes.worker(), processes.worker()
        where = ["--scheduler", processes.address]
    flags = [
        "-n",
        20,
        "-r",
        10,
        "--runs",
        3,
        "--workers",
        "1,2",
        "--per-task",
        "1,5",
        "--repeats",
        2,
    ]
    result = run_json("scale", sleeper(tmp_path), *flags, *where, "--out", tmp_path / "out")
    cases = {(c["mode"], c["per_task"], c["workers"]): c for c in result["cases"]}
    assert len(cases) == 8
    assert (cases["strong", 5, 2]["tasks"], cases["weak", 5, 2]["tasks"]) == (6, 12)
    for (mode, per_task, workers), case in cases.items():
        # Sleeping sets a floor under the time, which a case could beat only by using more workers.
        assert min(case["all_seconds"]) >= 0.03 * case["replications"] / workers
        assert case["speedup"] == pytest.approx(
            case["throughput"] / cases[mode, per_task, 1]["throughput"]
        )
    assert result["projection"]["scheduler_share"] <= 0.25 + 1e-9
    assert "Projection, not a measurement" in (tmp_path / "out" / "report.html").read_text()
