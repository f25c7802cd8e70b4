"""Real schedulers, workers and clients for the tests that disturb them."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil

import jackgap
from support import JACKGAP, write

DASK = [sys.executable, "-m", "dask"]
SLEEPER = """
import os, time
import numpy as np
import jackgap

PADDING = np.arange(5000.0)

class Sleeper(jackgap.Model):
    names, maximise = ["x"], False

    def sample(self, rng, n):
        sample = rng.normal(size=n) + PADDING[0]
        if n == 20:
            {step}
        return sample

    def solve(self, sample):
        return jackgap.Optimum(sample.var(), np.array([sample.mean()]))

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2
"""


def sleeper(folder, step="time.sleep(0.03)", name="sleeper.py"):
    """A model that takes time but no processor, and is too large to travel with each task."""
    return f"{write(folder, name, SLEEPER.format(step=step))}:Sleeper"


def study_flags(runs=40):
    return [
        "-n",
        "20",
        "-r",
        "10",
        "--runs",
        str(runs),
        "--candidate",
        "x=0.5",
        "--true-gap",
        "0.25",
    ]


def undisturbed_digest(folder, runs=40):
    options = {"n": 20, "r": 10, "runs": runs, "candidate": {"x": 0.5}, "true_gap": 0.25}
    return jackgap.study(sleeper(folder, "pass", "quick.py"), **options, workers=0).digest


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def wait_for_values(out):
    wait_until(lambda: len(list(out.glob("values/*.npy"))) >= 2)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def finished_json(client):
    stdout, stderr = client.communicate(timeout=240)
    assert client.returncode == 0, stderr
    return json.loads(stdout)


class Processes:
    """Starts processes, each in a group of its own, and ends them all at the end of a test."""

    def __init__(self, folder):
        self.folder, self._started = folder, []
        self.scheduler_file = folder / "scheduler.json"

    def start(self, *command, prefix=(), piped=False, env=None):
        output = subprocess.PIPE if piped else subprocess.DEVNULL
        process = subprocess.Popen(
            [*prefix, *map(str, command)],
            stdout=output,
            stderr=output,
            text=True,
            cwd=self.folder,
            env=os.environ | (env or {}),
            start_new_session=True,
        )
        self._started.append(process)
        return process

    def client(self, *arguments, **keywords):
        return self.start(*JACKGAP, *arguments, "--json", piped=True, **keywords)

    def scheduler(self, *flags, host="127.0.0.1", **keywords):
        self.scheduler_file.unlink(missing_ok=True)
        where = ["--host", host, "--port", 0, "--dashboard-address", f"{host}:0", "--no-dashboard"]
        process = self.start(
            *DASK, "scheduler", *where, "--scheduler-file", self.scheduler_file, *flags, **keywords
        )
        wait_until(
            lambda: self.scheduler_file.exists() and self.scheduler_file.read_text().endswith("}")
        )
        self.address = json.loads(self.scheduler_file.read_text())["address"]
        return process

    def worker(self, *flags, host="127.0.0.1", threads=1, python=sys.executable, **keywords):
        where = ["--host", host, "--dashboard-address", f"{host}:0", "--no-dashboard", "--no-nanny"]
        command = [python, *DASK[1:], "worker", self.address, *where, "--nthreads", threads]
        return self.start(*command, *flags, **keywords)

    def end_all(self):
        for process in self._started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
