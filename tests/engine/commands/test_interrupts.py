"""A signal ends any command, whatever it is inside. Each of these would go on for hours."""

import re
import signal
import sys
import time

import numpy as np
import psutil
import pytest

import jackgap
from processes import is_gone, wait_until
from support import run, write

STUCK = """
import ctypes, multiprocessing, pathlib, time
import numpy as np, jackgap

class Stuck(jackgap.Model):
    names, maximise, done = ["x"], False, 0
    def sample(self, rng, n):
        self.done += n == 20
        if n == 20 and self.done > 5:
            pathlib.Path("stuck").touch()
            {step}
        return rng.normal(size=n)
    def solve(self, sample):
        return jackgap.Optimum(sample.var(), [sample.mean()])
    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2
"""
#: A signal cuts a sleep short, but not the wait for a lock that this thread holds itself.
DEADLOCK = "k = bytes(64); [ctypes.{}(None).pthread_mutex_lock(k) for _ in range(2)]"


def market_split(folder, rows=5, columns=40):
    """Cornuejols and Dawande's kind of small integer program, which no solver finishes."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    lines = ["NAME S", "ROWS", " N COST", *(f" E R{i}" for i in range(rows)), " G NEED", "COLUMNS"]
    lines += [f" X{j} R{i} {weights[i, j]}" for j in range(columns) for i in range(rows)]
    lines += [f" S{sign}{i} COST 1 R{i} {sign}1" for i in range(rows) for sign in "+-"]
    lines += [
        " Y COST 1 NEED 1",
        "RHS",
        *(f" RHS R{i} {weights[i].sum() // 2}" for i in range(rows)),
    ]
    lines += ["BOUNDS", *(f" BV BND X{j}" for j in range(columns)), "ENDATA"]
    write(folder, "s.cor", "\n".join(lines))
    write(folder, "s.tim", "TIME S\nPERIODS\n X0 R0 T1\n Y NEED T2\nENDATA")
    write(folder, "s.sto", "STOCH S\nINDEP DISCRETE\n RHS NEED 1 0.5\n RHS NEED 2 0.5\nENDATA")
    return folder / "s.cor"


def family_of(client):
    return [psutil.Process(client.pid), *psutil.Process(client.pid).children(recursive=True)]


def wait_until_busy(client, seconds):
    wait_until(lambda: max(p.cpu_times().user for p in family_of(client)) > seconds)


def ended_by(number, client):
    family = family_of(client)
    client.send_signal(number)
    _, stderr = client.communicate(timeout=30)
    wait_until(lambda: all(map(is_gone, family)), 10)
    assert "Traceback" not in stderr and stderr.count("Interrupted") == 1, stderr
    return stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_inside_highs(processes, tmp_path, number):
    client = processes.client("solve", market_split(tmp_path), "--exact")
    wait_until_busy(client, 2)
    ended_by(number, client)
    assert client.returncode == 130


def test_inside_highs_from_python(processes, tmp_path):
    code = f"import jackgap; jackgap.solve({str(market_split(tmp_path))!r}, exact=True)"
    client = processes.start(sys.executable, "-c", code, piped=True)
    wait_until_busy(client, 2)
    client.send_signal(signal.SIGINT)
    assert client.communicate(timeout=30)[1].endswith("KeyboardInterrupt\n")


@pytest.mark.parametrize("workers", [0, 1])
def test_inside_compiled_code_what_was_solved_is_saved(processes, tmp_path, workers):
    write(tmp_path, "m.py", STUCK.format(step=DEADLOCK.format("CDLL")))
    flags = ["-n", 20, "--per-task", 1, "--workers", workers, "--out", "out"]
    client = processes.client("assess", "m.py:Stuck", *flags)
    wait_until((tmp_path / "stuck").exists)
    time.sleep(0.5)
    assert "To resume" in ended_by(signal.SIGTERM, client) and client.returncode == 130
    assert 2 <= jackgap.load(tmp_path / "out").inputs["r"] <= 5


def test_inside_compiled_code_that_holds_the_interpreters_lock(processes, tmp_path):
    write(tmp_path, "m.py", STUCK.format(step=DEADLOCK.format("PyDLL")))
    client = processes.client("assess", "m.py:Stuck", "-n", 20, "--workers", 0)
    wait_until((tmp_path / "stuck").exists)
    time.sleep(0.5)
    ended_by(signal.SIGINT, client)
    assert client.returncode == -signal.SIGKILL


def test_a_model_may_end_its_own_helpers_by_a_signal(tmp_path):
    step = (
        "helper = multiprocessing.get_context('fork').Process(target=time.sleep, args=[60]); "
        "helper.start(); time.sleep(0.3); helper.terminate(); time.sleep(2)"
    )
    write(tmp_path, "m.py", STUCK.format(step=step))
    done = run("assess", "m.py:Stuck", "-n", 20, "-r", 6, "--workers", 0, cwd=tmp_path)
    assert done.returncode == 0 and (tmp_path / "stuck").exists(), done.stderr


def test_a_stopped_integer_solve_is_headed_as_a_range(tmp_path):
    stopped = jackgap.solve(market_split(tmp_path), exact=True, time_limit=0.5)
    low, high = stopped.value_range
    assert (low, high - low) == pytest.approx((stopped.value, stopped.slack))
    assert str(stopped).startswith(f"Between {low:.11g} and {high:.11g} ")
    assert "minimum" not in str(stopped).splitlines()[0]


def test_a_long_solve_shows_its_bounds_unless_it_is_quiet(processes, tmp_path):
    command = ["solve", market_split(tmp_path), "--exact"]
    quiet, client = processes.client(*command, "--quiet"), processes.client(*command)
    line = client.stderr.readline()
    found = re.fullmatch(r"Solving for .*, node .* is at least (.*) and at most (.*)\n", line)
    assert 1.5 <= float(found[1]) < float(found[2])
    assert "Solving" not in ended_by(signal.SIGINT, quiet)
