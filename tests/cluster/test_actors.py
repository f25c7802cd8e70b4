"""One problem on many workers: the same answer on any of them, and when one dies."""

import os
from operator import methodcaller

import pytest

import jackgap
from jackgap.jobs.runner import Runner
from jackgap.jobs.spreading import spreading_over
from jackgap.models.spreading import make_actors
from jackgap.models.two_stage.decomposition import scenario_solver
from jackgap_cluster import worker
from jackgap_cluster.actor_host import ActorHost
from jackgap_cluster.actors import Actors
from jackgap_cluster.configuration import ClusterConfig
from jackgap_cluster.work import pack
from processes import wait_until
from supply_network import network


def counter(number):
    """Make an actor whose state is the digits that it was given, after its own number."""
    return [number]


def appending(digit):
    return lambda actor: actor.append(digit) or list(actor)


class HostHere:
    """A host that hands its calls to the worker's own code, in this process."""

    threads = 1

    def __init__(self, factory):
        self.factory, self.known = pack(factory), {}

    def call(self, calls, history, *, changes_state):
        known = self.known
        requests = [
            (k, known.get(k, 0), history[k][known.get(k, 0) :], c) for k, c in calls.items()
        ]
        results = worker.call_actors("here", self.factory, pack(requests), changes_state)
        self.known |= {k: len(history[k]) + changes_state for k in calls}
        return dict(zip(calls, results, strict=True))


def test_actors_keep_their_state_when_they_move():
    actors = Actors(counter, HostHere, patience=1e9)
    assert actors.call({0: appending(1), 1: appending(2)}, changes_state=True)[1] == [1, 2]
    actors._patience = 0
    try:
        assert actors.call({1: len, 0: len}, changes_state=False) == {1: 2, 0: 2}
        found = actors.call({k: appending(7) for k in range(3)}, changes_state=True)
        assert found == {0: [0, 1, 7], 1: [1, 2, 7], 2: [2, 7]} and not actors._local
        # A task that dask runs a second time must not change an actor twice.
        assert worker.call_actors("here", None, pack([(0, 1, [], appending(7))]), True) is None
    finally:
        worker.release("here")
    assert worker.call_actors("here", None, pack([]), True) is None


@pytest.fixture
def blocks(monkeypatch):
    monkeypatch.setattr(scenario_solver, "BLOCK_SIZE", 20_000)
    monkeypatch.setattr("jackgap.models.two_stage.solvers.SolverChain.decomposes", lambda *_: True)
    monkeypatch.setattr("jackgap.models.two_stage.solvers.SolverChain.kernel", None)
    return network(6, 10, complete=False)


def answer(model, **where):
    found = jackgap.solve(model, n=600, quiet=True, **where)
    return found.value, found.solution


@pytest.mark.long
def test_the_answer_is_the_same_on_any_workers(blocks, monkeypatch):
    threads, place = set(), ActorHost._place
    monkeypatch.setattr(ActorHost, "_place", lambda *a: threads.add(a[0].threads) or place(*a))
    assert answer(blocks, workers=0) == answer(blocks, workers=1) == answer(blocks, workers=3)
    assert {1, 3} <= threads


@pytest.mark.long
def test_a_worker_is_killed_in_mid_solve(blocks, processes, monkeypatch):
    from distributed import Client

    expected, cuts, passes = answer(blocks, workers=0), scenario_solver.ScenarioSolver.cuts, []
    processes.scheduler()
    workers = [processes.worker(), processes.worker(threads=2)]

    def disturbed(solver, x, members):
        passes.append(len(members))
        if passes.count(600) == 3 and len(members) == 600:
            assert all(client.run(lambda: len(worker._groups)).values())
            workers[1].kill()
        return cuts(solver, x, members)

    monkeypatch.setattr(scenario_solver.ScenarioSolver, "cuts", disturbed)
    with Client(processes.address, set_as_default=False) as client:
        wait_until(lambda: len(client.nthreads()) == 2)
        assert answer(blocks, client=client) == expected
        assert workers[1].poll() is not None and passes.count(600) > 3
        assert list(client.run(lambda: len(worker._groups)).values()) == [0]


@pytest.mark.long
def test_a_worker_that_dies_in_a_call_is_replaced_but_not_for_ever(tmp_path):
    mark = tmp_path / "died"

    def die_once(actor):
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return list(actor)

    with Runner(ClusterConfig(workers=2), None, quiet=True) as runner:
        with spreading_over(runner):
            actors = make_actors(lambda number: [number])
            actors.call({k: methodcaller("append", 5) for k in range(4)}, changes_state=True)
            found = actors.call(dict.fromkeys(range(4), die_once), changes_state=False)
            assert found == {k: [k, 5] for k in range(4)} and mark.exists()
        with pytest.raises(jackgap.JackgapError, match="every worker"), spreading_over(runner):
            calls = dict.fromkeys(range(2), lambda _: os._exit(1))
            make_actors(lambda number: [number]).call(calls, changes_state=False)
