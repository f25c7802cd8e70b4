"""Packing pieces into tasks, and the arithmetic of batch jobs."""

import random
import re

import pytest

from jackgap_cluster.batch import BatchSystem
from jackgap_cluster.errors import SettingsError
from jackgap_cluster.sizing import SCHEDULER_SECONDS_PER_TASK, Sizer
from jackgap_cluster.wall_time import wall_seconds
from jackgap_cluster.work import Backlog

TABLE = {"cores": 4, "memory": "8GB", "walltime": "01:00:00", "jobs": 3}


def test_a_backlog_gives_out_each_piece_once():
    rng, backlog, done = random.Random(0), Backlog([range(5, 90), range(0), range(200, 260)]), []
    while backlog:
        numbers = backlog.take(rng.randint(1, 9))
        if rng.random() < 0.3:
            backlog.put_back(numbers)
        else:
            done += numbers
    assert sorted(done) == [*range(5, 90), *range(200, 260)]


def test_a_slow_piece_is_a_task_of_its_own():
    sizer = Sizer()
    assert sizer.size(1000, 2) == 1
    sizer.observe(1, 0.5)
    assert sizer.size(1000, 2) == 1


@pytest.mark.parametrize("threads", [2, 100, 1000])
def test_quick_pieces_are_packed_so_that_the_scheduler_keeps_up(threads):
    sizer = Sizer()
    sizer.observe(10_000, 0.2)
    tasks_a_second = threads / (sizer.size(10**12, threads) * 2e-5)
    assert tasks_a_second * SCHEDULER_SECONDS_PER_TASK <= 0.26


@pytest.mark.parametrize(
    ("kind", "text", "seconds"),
    [
        ("slurm", "02:30:00", 9000),
        ("slurm", "1-12", 129_600),
        ("slurm", "30", 1800),
        ("slurm", "1:30", 90),
        ("lsf", "1:30", 5400),
        ("pbs", "90", 90),
        ("sge", "00:10:00", 600),
        ("slurm", "2-01:30:15", 178_215),
        ("slurm", "0", None),
        ("slurm", "UNLIMITED", None),
        ("slurm", "infinite", None),
        ("pbs", "1:00:00:00", 86_400),
        ("pbs", "01:00:00.5", 3600),
        ("sge", "::3600", 3600),
        ("sge", "2::", 7200),
        ("sge", "INFINITY", None),
        ("lsf", "90", 5400),
    ],
)
def test_wall_times(kind, text, seconds):
    assert wall_seconds(text, kind) == seconds


def job_script(**changes):
    batch = BatchSystem.from_table(TABLE | changes)
    return batch.cluster_class.job_cls(
        "tcp://127.0.0.1:1", name="w", **batch.arguments
    ).job_script()


@pytest.mark.parametrize("walltime", [0, "UNLIMITED"])
def test_workers_without_a_wall_time_never_retire(walltime):
    assert "--lifetime" not in job_script(walltime=walltime)


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_job_scripts_retire_workers_inside_the_wall_time(kind, directive):
    script = job_script(kind=kind, walltime="01:00" if kind == "lsf" else "01:00:00")
    assert re.findall(r"--memory-limit (\S+)", script)[-1] == "0"
    assert directive in script and "--nworkers 4" in script
    assert "--lifetime 3060s --lifetime-stagger 180s" in script


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"qeueu": "a"}, "Did you mean 'queue'"),
        ({"kind": "torque"}, "slurm, pbs"),
        ({"walltime": "1h"}, "02:00:00"),
        ({"kind": "lsf"}, "Write it like '02:00'"),
        ({"jobs": 0}, ">= 1"),
    ],
)
def test_a_bad_cluster_table(change, message):
    with pytest.raises(SettingsError, match=message):
        BatchSystem.from_table(TABLE | change)


def test_the_last_tasks_make_a_whole_round():
    sizer = Sizer()
    sizer.observe(10_000, 0.2)
    assert [sizer.size(remaining, 2) for remaining in (1, 9_000, 13_000)] == [1, 4_500, 3_250]
