"""The compiled sampler follows NumPy's generator, and the streams are sound and independent."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy import stats

from jackgap.kernel import series
from jackgap.kernel.portfolio.ctypes_solver import PortfolioSolver, SamplingPlan, normal_sampler
from jackgap.kernel.portfolio.layout import QUADRATIC, SCHEME_CODES, ObjectiveForm
from jackgap.models.streams import Purpose, entropy_pool, stream
from jackgap.procedures.jackknife import Splits
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator
from jackgap.replication.schemes import SCHEMES
from support import EXAMPLES, model_of


def compiled_means(seed, numbers, per_run, n, purpose=Purpose.ASSESSMENT):
    """The mean of n normals in each replication: one asset under a linear utility shows it."""
    solver = PortfolioSolver(
        ObjectiveForm(QUADRATIC, 0.0), 0.0, np.zeros(1), np.zeros(1), np.ones(1)
    )
    sampler = normal_sampler(np.array([101.0]), np.eye(1), entropy_pool(seed, purpose))
    return (
        solver.replicate(sampler, numbers, (per_run, n, 1, 0), np.ones(1), SamplingPlan())[:, 0]
        - 100
    )


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 5, 2**128 - 1])
def test_compiled_normals_are_numpys(seed):
    # 400,000 draws pass through the ziggurat's tail about a hundred times.
    compiled = compiled_means(seed, range(75, 275), 40, 2000)
    sequences = (
        np.random.SeedSequence(seed, spawn_key=(0, *divmod(k, 40))) for k in range(75, 275)
    )
    expected = [
        np.random.Generator(np.random.SFC64(s)).standard_normal(2000).mean() for s in sequences
    ]
    np.testing.assert_allclose(compiled, expected, rtol=0, atol=1e-12)


def test_first_draws_of_neighbouring_streams_are_normal_and_independent():
    draws = compiled_means(0, range(400_000), 40, 1)
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert (
        stats.binomtest(
            int((np.abs(draws) > 3.66).sum()), len(draws), 2 * stats.norm.sf(3.66)
        ).pvalue
        > 1e-3
    )
    neighbours = {
        "replication": np.roll(draws, 1),
        "run": np.roll(draws, 40),
        "seed": compiled_means(1, range(400_000), 40, 1),
        "purpose": compiled_means(0, range(400_000), 40, 1, Purpose.CANDIDATE),
    }
    for name, other in neighbours.items():
        cells, _, _ = np.histogram2d(stats.norm.cdf(draws), stats.norm.cdf(other), 10, [(0, 1)] * 2)
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4, name


def test_a_stream_does_not_depend_on_the_number_of_replications_in_a_run():
    assert compiled_means(3, range(45, 46), 40, 8) == compiled_means(3, range(15, 16), 10, 8)


@pytest.mark.parametrize("source", ["etf14", EXAMPLES / "prices.csv"])
@pytest.mark.parametrize(("n", "parts"), [(100, 4), (4, 4), (25, 1), (1, 1), (202, 2)])
def test_whole_compiled_replications_equal_those_in_python(source, n, parts):
    model = model_of(source)
    x = np.full(len(model.names), 1 / len(model.names))
    work = Replicator(model, Plan(n, 5, seed=9, parts=parts), x)
    for number, row in enumerate(work(range(12))):
        sample = model.sample(stream(9, Purpose.ASSESSMENT, *divmod(number, 5)), n)
        blocks = [block for k in (1, 2, 4) if k <= parts for block in np.split(sample, k)]
        expected = [*(model.solve(block).value for block in blocks), model.mean_value(x, sample)]
        np.testing.assert_allclose(row[: len(expected)], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("utility", ["power", "cvar"])
@pytest.mark.parametrize("distribution", ["historical", "normal", "lognormal", "t"])
@pytest.mark.parametrize(
    ("scheme", "n", "parts", "splits"),
    [
        ("iid", 100, 4, 3),
        ("antithetic", 104, 4, 6),
        ("antithetic", 2, 1, 0),
        ("lhs", 1000, 4, 0),
        ("lhs", 6, 2, 0),
        ("lhs", 75, 1, 0),
        ("sobol", 512, 4, 0),
        ("sobol", 1, 1, 0),
        ("blurred-sobol", 64, 4, 0),
    ],
)
def test_every_scheme_and_distribution_draws_as_in_python(
    monkeypatch, utility, distribution, scheme, n, parts, splits
):
    options = {"dof": 2.5} if distribution == "t" else {}
    model = model_of(EXAMPLES / "prices.csv", utility=utility, distribution=distribution, **options)
    plan = Plan(
        n, 3, 9, parts, scheme, steps=(Splits(splits),) * bool(splits), influences=min(3, n - 1)
    )
    x = np.append(np.full(5, 0.2), 0.05)[: len(model.names)]
    compiled = model.replicate(plan.batch, x, range(2, 8))
    monkeypatch.setattr(model, "replicate", lambda *_: None)
    plain, is_tail = (
        Replicator(model, plan, x)(range(2, 8)),
        np.isin(plan.columns, plan.tail_columns),
    )
    np.testing.assert_allclose(compiled[:, ~is_tail], plain[:, ~is_tail], 0, 2e-10)
    # A value that is right to 1e-10 fixes its solution only to about the root of that.
    np.testing.assert_allclose(compiled[:, is_tail], plain[:, is_tail], 0, 1e-5)


def test_the_kernel_knows_exactly_the_schemes_that_are_marked_as_compiled():
    assert set(SCHEME_CODES) == {name for name, scheme in SCHEMES.items() if scheme.is_compiled}


def test_the_series_are_scipys_quantiles_out_to_the_last_uniform_number():
    u = np.geomspace(series.UNIFORM_MARGIN, 0.49, 2000)
    depth, (body, tail) = -np.log(4 * u * (1 - u)), np.split(series.quantile_series(), [22])
    near = Chebyshev(body, (0, series.BODY_END))(depth)
    ratio = np.where(
        depth <= series.BODY_END, near, Chebyshev(tail, series.TAIL_RANGE)(np.log(depth))
    )
    np.testing.assert_allclose(ratio * (2 * u - 1), stats.norm.ppf(u), rtol=1e-13)
    for dof in (2.01, 5, 1000):
        logs = Chebyshev(series.chi_square_series(dof), (-series.MAX_NORMAL, series.MAX_NORMAL))
        for side, quantile in ((1, stats.chi2.isf), (-1, stats.chi2.ppf)):
            quantiles = np.exp(logs(side * stats.norm.ppf(u)))
            np.testing.assert_allclose(quantiles, quantile(u, dof), rtol=1e-11)


def test_floored_draws_are_counted_as_in_python():
    wild = {"assets": ["a", "b"], "mean": [0.0, 0.0], "sd": [0.6, 0.1], "correlation": np.eye(2)}
    model, plan = model_of(wild), Plan(100, 5)
    counts = Replicator(model, plan, np.full(2, 0.5))(range(5))[:, plan.columns.index("floored")]
    normals = [stream(0, Purpose.ASSESSMENT, 0, k).standard_normal((100, 2)) for k in range(5)]
    assert counts.tolist() == [(1 + 0.6 * z[:, 0] <= 0).sum() for z in normals]
    assert counts.sum() > 0
