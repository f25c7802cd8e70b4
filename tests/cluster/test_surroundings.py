"""Clusters that adapt, workers of another Python, and callers that are not a plain script."""

import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import jackgap
from processes import sleeper, study_flags, undisturbed_digest, wait_until
from support import CASE_FLAGS, run, run_json

LOCAL = """
import asyncio, multiprocessing, jackgap
from distributed import Client, LocalCluster, get_client, worker_client
LOCAL = dict(host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0")
LOCAL["threads_per_worker"] = 1

def digest(**where):
    try:
        return jackgap.study("newsvendor", runs=5, quiet=True, **where).digest
    except jackgap.InputError as error:
        return str(error)
"""
EXPECTED = jackgap.study("newsvendor", runs=5, workers=0).digest


def printed(code, **keywords):
    command = [sys.executable, "-c", LOCAL + code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_an_adaptive_cluster_starts_from_no_workers():
    code = """
with LocalCluster(n_workers=0, **LOCAL) as cluster, Client(cluster) as client:
    cluster.adapt(minimum=0, maximum=2, interval="200ms")
    print(digest(client=client))
"""
    assert printed(code) == [EXPECTED]


@pytest.mark.long
def test_an_adaptive_cluster_grows_with_the_work(tmp_path):
    code = f"""
with LocalCluster(n_workers=0, **LOCAL) as cluster:
    adaptive = cluster.adapt(minimum=0, maximum=3, interval="200ms")
    options = dict(n=20, r=10, runs=150, candidate="x=0.5", true_gap=0.25)
    options["scheduler"] = cluster.scheduler_address
    print(jackgap.study({sleeper(tmp_path)!r}, **options).digest)
    print(max(change.get("n", 0) for _, change in adaptive.log))
"""
    assert printed(code) == [undisturbed_digest(tmp_path, 150), "3"]


def test_a_daemon_process_does_the_work_itself():
    code = """
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(digest), pool.apply(digest, (), {"workers": 2}), sep="\\n")
"""
    unasked, asked = printed(code)
    assert unasked == EXPECTED and "cannot be started in a daemon process" in asked


def test_inside_a_dask_task_on_the_only_thread():
    code = """
def seceded():
    with worker_client() as own:
        return digest(client=own)

with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client:
    address = cluster.scheduler_address
    calls = [digest, lambda: digest(client=get_client()), lambda: digest(scheduler=address)]
    for call in [*calls, seceded, lambda: digest(workers=1)]:
        print(client.submit(call).result(timeout=60))
"""
    *digests, refusal = printed(code)
    assert digests == [EXPECTED] * 4 and "cannot be started inside a dask task" in refusal


def test_an_asynchronous_client():
    code = """
async def main():
    async with LocalCluster(n_workers=1, asynchronous=True, **LOCAL) as cluster:
        async with Client(cluster, asynchronous=True) as client:
            print(digest(client=client))
            print(await asyncio.to_thread(digest, client=client))
asyncio.run(main())
"""
    refusal, from_a_thread = printed(code)
    assert "asynchronous dask client" in refusal and from_a_thread == EXPECTED


@pytest.fixture(scope="module")
def other_python(tmp_path_factory):
    """An environment with the same dask, under another minor version of Python."""
    homes = [*Path.home().glob(".pyenv/versions/*/bin"), *os.get_exec_path()]
    minors = [minor for minor in range(11, 20) if minor != sys.version_info.minor]
    found = (shutil.which(f"python3.{minor}", path=home) for home in homes for minor in minors)
    for python in filter(None, found):
        folder = tmp_path_factory.mktemp("python")
        if not subprocess.run([python, "-m", "venv", folder], capture_output=True).returncode:
            wanted = f"distributed=={version('distributed')}"
            subprocess.run([folder / "bin/pip", "install", "--quiet", wanted], check=True)
            return folder / "bin/python"
    pytest.skip("needs another minor version of Python")


@pytest.mark.long
@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_of_another_python_is_named_and_left_alive(
    processes, tmp_path, other_python, joins_late
):
    processes.scheduler()
    if joins_late:
        processes.worker()
    flags = [*study_flags(400), "--scheduler", processes.address, "--out", tmp_path / "out"]
    client = processes.client("study", sleeper(tmp_path), *flags)
    if joins_late:
        wait_until(lambda: list(tmp_path.glob("out/values/*.npy")))
    worker = processes.worker(python=other_python)
    _, said = client.communicate(timeout=90)
    assert client.returncode == 1 and "has Python 3." in said and "Traceback" not in said
    assert worker.poll() is None


def test_highs_keeps_to_one_thread_even_after_a_solve_with_more():
    code = """
import cvxpy as cp, highspy, psutil
def problem(d):
    x = cp.Variable(integer=True, name="x")
    return cp.Problem(cp.Minimize(cp.mean(cp.abs(x - d))))
for model in ("farmer", jackgap.CvxpyModel(lambda rng, n: rng.random(n), problem)):
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.silent(), theirs.setOptionValue("threads", 9), theirs.addVar(0, 1), theirs.run()
    many = psutil.Process().num_threads()
    jackgap.solve(model, solver="highs", n=8, quiet=True)
    print(many - psutil.Process().num_threads())
"""
    assert printed(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}) == ["8", "8"]


@pytest.mark.long
@pytest.mark.parametrize("model", [["etf14", *CASE_FLAGS], ["farmer"]], ids=lambda words: words[0])
@pytest.mark.parametrize("obstacle", ["NUMBA_DISABLE_JIT", "llvmlite"])
def test_without_the_kernel_the_general_solver_serves(tmp_path, model, obstacle):
    (tmp_path / "llvmlite.py").write_text("raise ImportError('no llvmlite here')")
    cause = {"PYTHONPATH": str(tmp_path)} if obstacle == "llvmlite" else {obstacle: "1"}
    environment = os.environ | cause | {"JACKGAP_CACHE": str(tmp_path / "cache")}
    arguments = ["assess", *model, "-r", 4, "--workers", int(obstacle != "llvmlite")]
    done, usual = run(*arguments, "--json", env=environment), run_json(*arguments)
    assert done.returncode == 0 and "Traceback" not in done.stderr
    assert done.stderr.count("compiled solver") == done.stderr.count(obstacle) == 1
    result = json.loads(done.stdout)
    assert result["true_gap"] == pytest.approx(usual["true_gap"], abs=1e-9)
    upper = usual["estimators"]["mrp"]["upper"]
    assert result["estimators"]["mrp"]["upper"] == pytest.approx(upper, rel=1e-5)
