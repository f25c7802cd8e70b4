"""Whether `certify` keeps to its time on dear problems, how tight it is, and what threads buy.

    python benchmarks/certify_budget.py [time] [tightness] [threads]

It takes about half an hour on two idle cores.
"""

import sys
import time
from contextlib import contextmanager

from distributed import Client

import jackgap
from harness import QUICK, machine, public_data, size, table, verdict

INTEGER = ("sslp_10_50_2000", "sizes10", "sslp_15_45_15", "smkp_1", "dcap233_500")
LINEAR = ("ssn", "20term", "storm", "lgsc")
#: About the n of ten replications that take a second, from which trial and error starts.
FIRST_GUESS = {"ssn": 12, "20term": 25, "storm": 40, "lgsc": 10}
ZEROS = {"candidate": [0] * 50, "by_position": True, "quiet": True}


class Centre(jackgap.Model):
    """A solve sleeps 20 ms a scenario, so threads can stand in for a cluster. 0 is optimal."""

    names, maximise, tolerance = [f"x{k}" for k in range(50)], False, 1e-12

    def sample(self, rng, n):
        return rng.standard_normal((n, 50))

    def evaluate(self, x, sample):
        return ((sample - x) ** 2).sum(axis=1)

    def solve(self, sample):
        time.sleep(0.02 * len(sample))
        return jackgap.Optimum(sample.var(axis=0).sum(), sample.mean(axis=0))


class CentreWithGradients(Centre):
    """A gradient sleeps 1 ms."""

    def gradients(self, x, sample):
        time.sleep(0.001 * len(sample))
        return 2 * (x - sample)

    def solve_tilted(self, sample, slope):
        x = self.solve(sample).x - slope / 2
        return jackgap.Optimum(self.mean_value(x, sample) + slope @ x, x)


@contextmanager
def threads(count):
    """Two local worker processes, or else one with so many threads."""
    if count == 2:
        yield {"workers": 2}
        return
    shape = {"n_workers": 1, "threads_per_worker": count, "protocol": "tcp"}
    with Client(**shape, dashboard_address=None, host="127.0.0.1") as client:
        yield {"client": client}


def how(found):
    if not (run := found.run):
        return "exact" if found.exact else "true problem, stopped"
    control = f" + {run.control_size:,}" if run.control_size else ""
    return f"{run.r} x ({run.n:,}{control})" + f", {run.stopped} stopped" * bool(run.stopped)


def judge_time(what, shares):
    verdict(f"{what}: the most of the time", max(shares), at_most=1.25)
    verdict(f"{what}: the least of the time", min(shares), at_least=0.7)


def on_time():
    """With no candidate."""
    rows, seconds = [], size(10, 1)
    for count in size((2, 200), (2,)):
        shares = []
        with threads(count) as where:
            for name in size((*INTEGER, *LINEAR), ["20term"]):
                folder = public_data() / "smps" / name
                found = jackgap.certify(folder, time=seconds, quiet=True, **where)
                shares += [found.seconds / seconds] * (not found.exact)
                relative = f"{found.upper / abs(found.candidate_value.estimate):.2%}"
                figures = f"{found.seconds:.1f}", f"{found.upper:.3g}", relative
                rows.append([name, count, *figures, how(found)])
        judge_time(f"{count} threads", shares)
    print(table(["problem", "threads", "seconds", "bound", "of the value", "from"], rows))


def candidate_of(folder):
    """The published solution if there is one, and otherwise that of a sample."""
    for path in folder.glob("*.sol"):
        return {"candidate": path, "by_position": True}
    return {"candidate": jackgap.solve(folder, n=400, quiet=True).solution}


def hand_set(folder, options, seconds, n, client):
    """The mean bound of ten stratified replications, as large as trial and error can fit.

    Fewer replications do not cover, and more or independent ones are looser on these problems.
    """
    options = options | {"r": 10, "sampling": "varied-lhs", "estimators": "mrp", "client": client}
    bounds = []
    while len(bounds) < runs_of(seconds):
        began = time.perf_counter()
        upper = jackgap.assess(folder, **options, n=n, seed=100 + len(bounds)).upper
        spare = seconds / (time.perf_counter() - began)
        # A run of the wrong length only tells the next what n to try.
        if QUICK or 1 / 1.25 <= spare <= 1.25:
            bounds.append(upper)
        else:
            n = max(4, round(n * spare))
    return sum(bounds) / len(bounds), n


def runs_of(seconds):
    return size(1 if seconds > 10 else 3, 1)


def tightness():
    rows = []
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as two:
        for name in size(LINEAR, ["20term"]):
            options = candidate_of(folder := public_data() / "smps" / name) | {"quiet": True}
            for seconds in size((10, 60), (2,)):
                seeds = range(runs_of(seconds))
                own = [
                    jackgap.certify(folder, **options, time=seconds, seed=k, client=two)
                    for k in seeds
                ]
                ours = sum(found.upper for found in own) / len(own)
                n = round(FIRST_GUESS[name] * seconds)
                theirs, n = hand_set(folder, options, seconds, n, two)
                verdict(f"{name} in {seconds} s: over the hand-set", ours / theirs, at_most=1.5)
                used = ", ".join(f"{found.seconds:.1f}" for found in own)
                sizes = ", ".join(str(found.run.n) for found in own)
                rows.append(
                    [name, used, sizes, n, *(f"{v:.3g}" for v in (ours, theirs, ours / theirs))]
                )
    print(table(["problem", "seconds", "our n", "its n", "ours", "hand-set", "ratio"], rows))


def more_threads():
    rows, bounds, shares, seconds = [], {}, [], size(15, 1)
    for model in size((Centre(), CentreWithGradients()), [CentreWithGradients()]):
        for count in size((2, 12, 48, 200), (12, 200)):
            with threads(count) as where:
                found = jackgap.certify(model, **ZEROS, time=seconds, **where)
            bounds[count], has_gradients = found.upper, isinstance(model, CentreWithGradients)
            shares.append(found.seconds / seconds)
            estimate = "none" if found.estimate is None else f"{found.estimate:.2g}"
            figures = f"{found.seconds:.1f}", f"{found.upper:.2g}", estimate
            rows.append(["yes" if has_gradients else "no", count, *figures, how(found)])
    judge_time("sleeping solves", shares)
    verdict("the bound on 200 threads over that on 12", bounds[200] / bounds[12], at_most=0.2)
    print(table(["gradients", "threads", "seconds", "bound", "estimate", "from"], rows))


if __name__ == "__main__":
    parts = {"time": on_time, "tightness": tightness, "threads": more_threads}
    print(f"On {machine()}.\n")
    for name in [word for word in sys.argv if word in parts] or parts:
        parts[name]()
