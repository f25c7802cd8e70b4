"""Whatever happens to a study, it ends with the digest of an undisturbed one."""

import os
import signal
import subprocess

import psutil
import pytest

import jackgap
from processes import (
    finished_json,
    is_gone,
    sleeper,
    study_flags,
    undisturbed_digest,
    wait_for_values,
    wait_until,
)
from support import CASE, CASE_FLAGS, JACKGAP, ROOT, run, run_json

needs_root = pytest.mark.skipif(
    os.geteuid() != 0, reason="needs root, for mounts and network namespaces"
)


@pytest.fixture
def study(tmp_path):
    return ["study", sleeper(tmp_path), *study_flags(), "--out", tmp_path / "out"]


def assert_resumes(tmp_path, arguments):
    assert run_json("report", tmp_path / "out")["partial"]
    resumed = run_json(*arguments)
    assert resumed["digest"] == undisturbed_digest(tmp_path)
    assert any(note.startswith("Resumed") for note in resumed["notes"])


def listening(processes):
    return [
        (p, c) for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN
    ]


@pytest.mark.long
def test_ctrl_c_on_a_cluster_that_listens_on_loopback_only(processes, tmp_path, study):
    client = processes.client(*study, "--workers", 2)
    wait_for_values(tmp_path / "out")
    family = [psutil.Process(client.pid), *psutil.Process(client.pid).children(recursive=True)]
    sockets = listening(family)
    assert len(sockets) >= 5 and {c.laddr.ip for _, c in sockets} == {"127.0.0.1"}
    os.killpg(client.pid, signal.SIGINT)
    _, stderr = client.communicate(timeout=60)
    assert client.returncode == 130 and "Traceback" not in stderr
    assert "To resume, run the same command again:\n  jackgap study" in stderr
    wait_until(lambda: all(map(is_gone, family)), 10)
    assert_resumes(tmp_path, [*study, "--workers", 2])


@pytest.mark.long
def test_a_local_worker_is_killed(processes, tmp_path, study):
    client = processes.client(*study, "--workers", 2)
    wait_for_values(tmp_path / "out")
    worker, _ = listening(psutil.Process(client.pid).children(recursive=True))[0]
    worker.kill()
    assert finished_json(client)["digest"] == undisturbed_digest(tmp_path)


@pytest.mark.long
def test_all_workers_are_replaced(processes, tmp_path, study):
    processes.scheduler()
    workers = [processes.worker(), processes.worker()]
    client = processes.client(*study, "--scheduler", processes.address)
    wait_for_values(tmp_path / "out")
    for worker in workers:
        worker.kill()
    assert client.poll() is None
    processes.worker(threads=2)
    assert finished_json(client)["digest"] == undisturbed_digest(tmp_path)


@pytest.mark.long
def test_the_client_is_killed(processes, tmp_path, study):
    client = processes.client(*study, "--workers", 2)
    wait_for_values(tmp_path / "out")
    family = psutil.Process(client.pid).children(recursive=True)
    client.kill()
    wait_until(lambda: all(map(is_gone, family)), 30)
    assert_resumes(tmp_path, [*study, "--workers", 1])


@pytest.mark.long
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_the_scheduler_is_killed_or_freezes(processes, tmp_path, study, blow):
    arguments = [*study, "--scheduler-file", processes.scheduler_file]
    scheduler = processes.scheduler()
    processes.worker()
    client = processes.client(*arguments, "--timeout", 10)
    wait_for_values(tmp_path / "out")
    scheduler.send_signal(blow)
    _, stderr = client.communicate(timeout=90)
    assert client.returncode == 1 and "Traceback" not in stderr
    assert "lost the dask scheduler" in stderr and "To resume" in stderr
    processes.scheduler()
    processes.worker(threads=4)
    assert_resumes(tmp_path, arguments)


@pytest.mark.long
def test_a_replication_that_kills_its_worker_is_named(tmp_path):
    first = jackgap.replay(sleeper(tmp_path, "pass"), n=20, run=1, replication=3, candidate="x=0.5")
    step = f"abs(sample.var() - {first.values['full']!r}) < 1e-12 and os._exit(1)"
    done = run("study", sleeper(tmp_path, step, "deadly.py"), *study_flags(2), "--workers", 1)
    assert done.returncode == 1
    assert "run 1, replication 3: every worker that runs it dies" in done.stderr


@pytest.mark.long
@needs_root
def test_a_full_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=10m", "tmpfs", disk], check=True)
    try:
        options = CASE | {"out": disk / "out", "workers": 0}
        jackgap.study("etf14", **options, runs=500)
        arguments = ["study", "etf14", *CASE_FLAGS, "--runs", 4000, "--out", disk / "out"]
        done = run(*arguments)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert "No space left" in done.stderr and "To resume" in done.stderr
        assert 500 <= jackgap.load(disk / "out").runs < 4000
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)
        assert (
            run_json(*arguments)["digest"]
            == jackgap.study("etf14", **CASE, runs=4000, workers=0).digest
        )
    finally:
        subprocess.run(["umount", disk], check=True)


@pytest.mark.long
@needs_root
def test_a_read_only_install(tmp_path):
    script = (
        'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && ! touch "$0/probe" && exec "$@"'
    )
    command = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        script,
        ROOT,
        *JACKGAP,
        "study",
        "etf14",
        "--runs",
        "50",
    ]
    environment = os.environ | {"JACKGAP_CACHE": str(tmp_path / "cache")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert jackgap.study("etf14", runs=50, workers=0).digest in done.stdout, done.stderr


def ip(*words):
    subprocess.run(["ip", *words], check=True)


@pytest.fixture
def hosts():
    """A hub and two workers' hosts on a bridge, all in network namespaces of our own."""
    names = [f"jackgap{os.getpid()}-{k}" for k in range(3)]
    try:
        for name in names:
            ip("netns", "add", name)
            ip("-n", name, "link", "set", "lo", "up")
        hub = names[0]
        ip("-n", hub, "link", "add", "net", "type", "bridge")
        for k in (1, 2):
            ip(
                "-n",
                hub,
                "link",
                "add",
                f"port{k}",
                "type",
                "veth",
                "peer",
                "name",
                "net",
                "netns",
                names[k],
            )
            ip("-n", hub, "link", "set", f"port{k}", "master", "net", "up")
        for k, name in enumerate(names):
            ip("-n", name, "address", "add", f"10.77.0.{k + 1}/24", "dev", "net")
            ip("-n", name, "link", "set", "net", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False)


@pytest.mark.long
@needs_root
def test_a_link_is_cut_and_restored(hosts, processes, tmp_path, study):
    inside = [{"prefix": ["ip", "netns", "exec", name]} for name in hosts]
    processes.scheduler(host="10.77.0.1", **inside[0])
    for k in (1, 2):
        processes.worker(host=f"10.77.0.{k + 1}", **inside[k])
    client = processes.client(*study, "--scheduler", processes.address, **inside[0])
    wait_for_values(tmp_path / "out")
    ip("-n", hosts[0], "link", "set", "port2", "down")
    with pytest.raises(subprocess.TimeoutExpired):
        client.wait(6)
    ip("-n", hosts[0], "link", "set", "port2", "up")
    assert finished_json(client)["digest"] == undisturbed_digest(tmp_path)
