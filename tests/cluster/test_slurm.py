"""Workers as jobs of a real Slurm. `.ci/with-slurm` starts one."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jackgap
from processes import (
    finished_json,
    sleeper,
    study_flags,
    undisturbed_digest,
    wait_for_values,
    wait_until,
)
from support import CASE, CASE_FLAGS, ROOT, run, run_json, write

# Not marked long, so that `make test` says that it skips them; `make test-long` picks them too.
pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(
        not os.environ.get("JACKGAP_TEST_SLURM"), reason="needs Slurm: see .ci/with-slurm"
    ),
]


def config(folder, extra="", lifetime="", jobs=2, cores=1, walltime="00:10:00"):
    table = f"""
        [cluster]
        kind = "slurm"
        jobs = {jobs}
        cores = {cores}
        memory = "2GB"
        walltime = "{walltime}"
        log_directory = "{folder}/logs"
        worker_extra_args = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"{lifetime}]
        scheduler_options = {{ host = "127.0.0.1" }}
        {extra}
    """
    return ["--config", write(folder, "cluster.toml", table)]


def queue():
    return subprocess.check_output(["squeue", "--noheader"], text=True).splitlines()


def test_the_same_digest_and_no_job_left(tmp_path):
    there = run_json("study", "etf14", *CASE_FLAGS, "--runs", 200, *config(tmp_path))
    assert there["digest"] == jackgap.study("etf14", **CASE, runs=200, workers=0).digest
    wait_until(lambda: not queue(), 30)


def test_certify_gives_a_bound_that_one_process_repeats(tmp_path):
    asked = ["newsvendor", "--candidate", "order=8", "--no-exact", "--confidence", 0.99999]
    found = run_json("certify", *asked, "--time", 4, *config(tmp_path))
    assert 1.3 < found["lower"] < 4 / 3 < found["upper"] < 1.4 and len(found["rounds"]) > 1
    again = run_json(*found["repeat"][1:], "--workers", 0)
    assert (again["upper"], again["digest"]) == (found["upper"], found["run"]["digest"])
    assert list((tmp_path / "logs").iterdir())
    wait_until(lambda: not queue(), 30)


@pytest.mark.parametrize(("jobs", "cores"), [(2, 1), (1, 2)])
def test_a_study_outlives_three_generations_of_workers(processes, tmp_path, jobs, cores):
    # Two workers of eight seconds each get through at most 533 of these 1,700 replications.
    flags = config(tmp_path, lifetime=', "--lifetime", "8s"', jobs=jobs, cores=cores)
    client = processes.client("study", sleeper(tmp_path), *study_flags(170), *flags)
    assert finished_json(client)["digest"] == undisturbed_digest(tmp_path, 170)
    assert len(list((tmp_path / "logs").glob("*.err"))) > 3 * jobs
    wait_until(lambda: not queue(), 30)


def test_from_a_thread_with_no_wall_time_and_no_memory_limit(tmp_path):
    _, file = config(tmp_path, jobs=1, cores=2, walltime="0")
    # dask would pause a worker that holds more than its half of this memory.
    script = f"""
import tomllib, jackgap
from concurrent.futures import ThreadPoolExecutor
table = tomllib.load(open({str(file)!r}, "rb"))["cluster"] | {{"memory": "200MB"}}
print(ThreadPoolExecutor().submit(jackgap.study, "etf14", runs=50, cluster=table).result().digest)
"""
    digest = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120)
    assert digest.strip() == jackgap.study("etf14", runs=50, workers=0).digest
    wait_until(lambda: not queue(), 30)


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGTERM])
def test_the_cluster_grows_and_its_jobs_are_cancelled_on_an_interrupt(processes, tmp_path, blow):
    flags = [*study_flags(4000), *config(tmp_path), "--out", tmp_path / "out"]
    client = processes.client("study", sleeper(tmp_path), *flags)
    wait_for_values(tmp_path / "out")
    wait_until(lambda: len(queue()) == 2)
    client.send_signal(blow)
    assert client.wait(60) == 130
    wait_until(lambda: not queue(), 30)


def test_a_refused_job_is_reported(tmp_path):
    done = run("study", "etf14", *config(tmp_path, 'queue = "nowhere"'), timeout=60)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "refused the job" in done.stderr and "partition" in done.stderr


def test_jobs_that_never_bring_a_worker_are_reported(tmp_path):
    done = run("study", "etf14", *config(tmp_path, 'python = "/nowhere/python"'), timeout=120)
    assert done.returncode == 1 and "ended without starting a worker" in done.stderr


def test_the_recipe_for_one_allocation(tmp_path):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    command = [
        "sbatch",
        "--wait",
        "--nodes=1",
        "--ntasks=2",
        "--mem=4G",
        "--time=5",
        "--output=log",
    ]
    command += [ROOT / "cluster/recipes/slurm-allocation.sh", "study", "etf14", "--runs", "50"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path, "INTERFACE": "lo"}, timeout=180
    )
    log = (tmp_path / "log").read_text()
    assert done.returncode == 0 and jackgap.study("etf14", runs=50, workers=0).digest in log, log
