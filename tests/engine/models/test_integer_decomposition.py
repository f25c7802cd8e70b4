"""The L-shaped method with an integer master, and the bounds for the rest, against SciPy."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import jackgap
from jackgap.commands.certify import run_certify
from jackgap.commands.job_setup import ModelAndCandidate
from jackgap.commands.options import CertifyOptions
from jackgap.commands.settings import Settings
from jackgap.jobs.runner import Runner
from jackgap.jobs.spreading import spreading_over
from jackgap.models.base import SolverOptions
from jackgap.models.limits import limited
from jackgap.models.linear.program import ProgramBuilder
from jackgap.models.linear.randomness import Discrete
from jackgap.models.two_stage.decomposition import scenario_solver
from jackgap.models.two_stage.integer import bundles, methods
from jackgap.models.two_stage.mean_cvar import MeanCvarProgram
from jackgap.models.two_stage.model import TwoStage
from jackgap.replication.sampling import nested_blocks
from jackgap_cluster.configuration import ClusterConfig
from support import model_of

#: The upper bound of each decision and whether it is an integer, and whether the recourse is one.
KINDS = {
    "binary": ([1] * 5, [True] * 5, True),
    "integer master": ([1, 4, np.inf, 7.5, np.inf], [True, True, True, False, False], False),
    "mixed": ([1, 1, 3, 3, 5], [True, True, True, False, False], True),
}


class Covering:
    """Pay for x and y, where technology @ x + recourse @ y >= need, and 0 <= y <= 2.

    If its recourse is ``complete``, a dear last column serves every row.
    """

    def __init__(self, seed, kind, *, complete=True, count=6):
        rng = np.random.default_rng(seed)
        self.upper, self.integer, self.has_integer_recourse = KINDS[kind]
        self.cost, self.later_cost = rng.integers(3, 12, 5), np.append(rng.integers(2, 9, 4), 30)
        self.technology = rng.integers(-1, 5, (3, 5))
        self.recourse = np.column_stack([rng.integers(0, 4, (3, 4)), np.ones(3)])
        self.later_upper = np.append(np.full(4, 2), 99 * complete)
        self.needs, self.sign = rng.uniform(4, 17, (count, 3)).round(1), 1 - 2 * (seed % 2)
        self.probabilities = rng.dirichlet(np.full(count, 5.0))

    def model(self, weight=0.0, **options):
        builder, rows = ProgramBuilder(), ["r0", "r1", "r2"]
        builder.add_row("budget", 9.0, -np.inf, 0.0, later=False)
        for row in rows:
            builder.add_row(row, 0.0, 0.0, np.inf, later=True)
        for k, cost in enumerate(self.sign * self.cost):
            entries = dict(zip(rows, self.technology[:, k], strict=True)) | {"budget": 1 + k % 3}
            bounds, integer = (0, self.upper[k]), self.integer[k]
            builder.add_column(f"x{k}", cost, entries, bounds, later=False, integer=integer)
        for k, cost in enumerate(self.sign * self.later_cost):
            entries = dict(zip(rows, self.recourse[:, k], strict=True))
            bounds, integer = (0, self.later_upper[k]), self.has_integer_recourse and k < 4
            builder.add_column(f"y{k}", cost, entries, bounds, later=True, integer=integer)
        source = Discrete.of(self.needs, self.probabilities)
        builder.make_random([("rhs", row, "") for row in rows], source)
        model = TwoStage(builder.build(maximise=self.sign < 0, origin=""), SolverOptions(**options))
        return MeanCvarProgram(model, weight, 0.7) if weight else model

    def optimum(self, weight=0.0, x=None, bundle=slice(None)):
        """Solve the extensive form. Its columns are x, each y, a threshold, and each excess."""
        needs, p = self.needs[bundle], self.probabilities[bundle] / self.probabilities[bundle].sum()
        n = len(p)
        totals = np.hstack([np.tile(self.cost, (n, 1)), block_diag(*[self.later_cost] * n)])
        cover = np.hstack([np.tile(self.technology, (n, 1)), block_diag(*[self.recourse] * n)])
        lower = np.concatenate([np.zeros(5 + 5 * n), [-np.inf], np.zeros(n)])
        upper = np.concatenate([self.upper, np.tile(self.later_upper, n), np.full(n + 1, np.inf)])
        if x is not None:
            lower[:5] = upper[:5] = x[:5]
        later = np.tile([self.has_integer_recourse] * 4 + [False], n)
        result = milp(
            np.concatenate([(1 - weight) * p @ totals, [weight], weight * p / 0.3]),
            constraints=[
                LinearConstraint(np.pad(cover, ((0, 0), (0, n + 1))), needs.ravel()),
                LinearConstraint(np.hstack([-totals, np.ones((n, 1)), np.eye(n)]), 0),
                LinearConstraint(np.pad(1 + np.arange(5) % 3, (0, 6 * n + 1)), ub=9 + 1e-9),
            ],
            bounds=Bounds(lower, upper),
            integrality=np.concatenate([self.integer, later, np.zeros(n + 1)]),
            options={"mip_rel_gap": 0},
        )
        return None if result.fun is None else self.sign * result.fun


@pytest.fixture
def decomposing(monkeypatch):
    """Decompose the smallest problem, and list the calls of the extensive form."""
    calls, solve = [], methods.IntegerExtensiveForms.solve
    monkeypatch.setattr(methods, "SMALL_FORM", 0)
    monkeypatch.setattr(methods, "BUDGET_SIZE", 1e-9)
    monkeypatch.setattr(
        methods.IntegerExtensiveForms, "solve", lambda *a: calls.append(a) or solve(*a)
    )
    return calls


@pytest.mark.parametrize("kind", ["binary", "integer master"])
@pytest.mark.parametrize(("complete", "weight"), [(True, 0), (False, 0), (False, 0.6)])
def test_random_problems(decomposing, kind, complete, weight):
    solved = 0
    for seed in range(12):
        problem = Covering(seed, kind, complete=complete)
        model = problem.model(weight)
        decomposing.clear()
        if (expected := problem.optimum(weight)) is None:
            with pytest.raises(jackgap.SolveError, match="Infeasible"):
                model.exact_optimum()
            continue
        best, solved = model.exact_optimum(), solved + 1
        assert not (decomposing or best.slack), seed
        for value in (best.value, problem.optimum(weight, best.x), model.exact_value(best.x)):
            assert value == pytest.approx(expected, abs=1e-5), seed
    assert solved >= 5


@pytest.mark.parametrize("kind", ["binary", "integer master"])
def test_a_replication_against_the_extensive_form(decomposing, kind):
    problem = Covering(1, kind, count=40)
    model, plain = problem.model(), problem.model(solver="highs")
    sample, subsets = model.sample(np.random.default_rng(0), 16), nested_blocks(np.arange(16), 4)
    value, optima = model.solve_beside(candidate := np.array([1.0, 0, 1, 0, 0]), sample, subsets)
    assert not decomposing
    expected, others = plain.solve_beside(candidate, sample, subsets)
    assert value.terms == pytest.approx(expected.terms)
    assert [o.value for o in optima] == pytest.approx([o.value for o in others])
    assert optima[0].value.terms == pytest.approx(plain.evaluate(optima[0].x, sample))


def assert_brackets(problem, best):
    """The bound is no worse than the optimum, and the solution as good as it is said to be."""
    bound = problem.sign * best.value
    assert bound <= problem.sign * problem.optimum() + 1e-6
    assert problem.sign * problem.optimum(x=best.x) <= bound + best.slack + 1e-6


@pytest.mark.parametrize("kind", ["binary", "integer master"])
@pytest.mark.parametrize("limits", [{"soft": 0}, {"gap": 4.0}], ids=str)
def test_a_search_that_ends_early_gives_two_certain_bounds(decomposing, kind, limits):
    slacks = []
    for problem in (Covering(seed, kind) for seed in range(6)):
        with limited(**limits):
            best = problem.model().exact_optimum()
        assert_brackets(problem, best)
        slacks.append(best.slack)
    assert 0 < max(slacks) <= limits.get("gap", np.inf) + 1e-6 and not decomposing


def test_the_extensive_form_takes_over_from_a_search_that_costs_too_much(decomposing, monkeypatch):
    monkeypatch.setattr(methods, "BUDGET_SIZE", np.inf)
    problem = Covering(0, "binary")
    assert problem.model().exact_optimum().value == pytest.approx(problem.optimum())
    assert decomposing


def test_a_big_m_gives_no_wrong_optimum(decomposing):
    """Opening a site costs 100, and lets it hold any capacity. A fraction of 1e-8 would do too."""
    builder = ProgramBuilder()
    builder.add_row("open", 0.0, -np.inf, 0.0, later=False)
    builder.add_row("demand", 0.0, 0.0, np.inf, later=True)
    builder.add_column("site", 100.0, {"open": -1e9}, (0, 1), later=False, integer=True)
    builder.add_column("capacity", 1.0, {"open": 1.0, "demand": 1.0}, later=False)
    builder.add_column("short", 50.0, {"demand": 1.0}, later=True)
    needs = Discrete.of(np.arange(5.0, 11)[:, None], np.full(6, 1 / 6))
    builder.make_random([("rhs", "demand", "")], needs)
    best = TwoStage(builder.build(maximise=False, origin=""), SolverOptions()).exact_optimum()
    assert best.value == pytest.approx(110) and best.x == pytest.approx([1, 10])


def test_bundles_give_the_weighted_mean_of_their_optima(monkeypatch):
    monkeypatch.setattr(bundles, "MIP_GAP", 0)
    problem = Covering(3, "mixed", count=10)
    with limited(soft=60):
        bound, x = bundles.bundle_bound(
            problem.model().program, problem.needs, problem.probabilities
        )
    halves = np.split(bundles.stream(0, bundles.Purpose.AUXILIARY).permutation(10), 2)
    mean = sum(problem.probabilities[half].sum() * problem.optimum(bundle=half) for half in halves)
    assert bound == pytest.approx(problem.sign * mean)
    assert bound <= problem.sign * problem.optimum() <= problem.sign * problem.optimum(x=x) + 1e-9


@pytest.mark.parametrize("seed", [0, 1])
def test_a_mixed_problem_gets_bounds_without_its_extensive_form(decomposing, monkeypatch, seed):
    for name, value in {"MANY_SCENARIOS": 10, "MAX_FORM_SIZE": 0}.items():
        monkeypatch.setattr(methods, name, value)
    problem = Covering(seed, "mixed", count=12)
    with spreading_over(Runner(ClusterConfig(workers=0), None, quiet=True)):
        found = problem.model(time_limit=60).exact_optimum()
    assert_brackets(problem, found)
    assert found.slack < 0.1 * abs(found.value)
    assert all(len(weights) < 12 for _, weights, *_ in decomposing)


def test_blocks_give_the_exact_gap(decomposing, monkeypatch):
    monkeypatch.setattr(scenario_solver, "BLOCK_SIZE", 1000)
    problem, x = Covering(2, "binary", count=9), np.array([0.0, 1, 0, 0, 1])
    settings = Settings(CertifyOptions, {"time": 60, "workers": 0})
    result = run_certify("covering", settings, ModelAndCandidate(problem.model(), x, []))
    gap = problem.optimum(x=x) - problem.optimum()
    assert result.exact and result.upper == pytest.approx(gap) and gap > 0


@pytest.mark.long
@pytest.mark.parametrize(("name", "optimum"), [("sslp_15_45_15", -253.6), ("sslp_5_25_50", -121.6)])
def test_public_problems(decomposing, public_data, name, optimum):
    found = jackgap.solve(public_data / "smps" / name, exact=True, workers=0)
    assert found.value == pytest.approx(optimum, rel=1e-6) and not decomposing


@pytest.mark.long
def test_a_solution_with_continuous_capacities_attains_its_value(public_data):
    """In about one sample of 250, branch and bound leaves a capacity 1e-8 short of a demand."""
    model = model_of(public_data / "smps" / "dcap233_500")
    for seed in range(500):
        best = model.solve(sample := model.sample(np.random.default_rng(seed), 2))
        assert model.evaluate(best.x, sample).mean() == pytest.approx(best.value, abs=2e-3), seed
