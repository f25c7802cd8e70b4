"""Under each scheme, the sample, its halves and its quarters are all samples of that scheme."""

import numpy as np
import pytest
from scipy import stats

import jackgap
from jackgap.models.streams import Purpose, stream
from jackgap.replication.sampling import draw, shuffled_rows
from jackgap.replication.schemes import SCHEMES
from support import EXAMPLES, model_of


def blocks(points):
    return [block for parts in (1, 2, 4) for block in np.split(points, parts)]


@pytest.mark.parametrize(("scheme", "n"), [("lhs", 100), ("lhs", 4), ("sobol", 64)])
def test_every_block_has_one_point_in_each_stratum(scheme, n):
    for block in blocks(SCHEMES[scheme].uniforms(stream(0, Purpose.CHECK), n, 5)):
        strata = np.sort((block * len(block)).astype(int), axis=0)
        assert (strata == np.arange(len(block))[:, None]).all()


@pytest.mark.parametrize(("n", "dimension"), [(1, 1), (256, 40)])
def test_the_points_are_scipys(n, dimension):
    """The first release drew them with SciPy, and its stores go on with the same numbers."""
    ours = {
        name: SCHEMES[name].uniforms(stream(3, Purpose.CHECK), n, dimension)
        for name in ("lhs", "sobol")
    }
    cube = stats.qmc.LatinHypercube(dimension, rng=stream(3, Purpose.CHECK)).random(n)
    np.testing.assert_array_equal(np.sort(ours["lhs"], axis=0), np.sort(cube, axis=0))
    net = stats.qmc.Sobol(dimension, bits=53, rng=stream(3, Purpose.CHECK)).random(n)
    np.testing.assert_array_equal(ours["sobol"], net)


def test_antithetic_pairs_stay_together():
    rng = stream(0, Purpose.CHECK)
    points = SCHEMES["antithetic"].uniforms(rng, 40, 3)
    for block in blocks(points) + blocks(points[shuffled_rows(rng, 40, SCHEMES["antithetic"])]):
        np.testing.assert_allclose(block.mean(axis=0), 0.5)


@pytest.mark.parametrize("scheme", [name for name, s in SCHEMES.items() if s.uniforms])
def test_any_one_point_is_uniform_on_the_square(scheme):
    points = np.array(
        [SCHEMES[scheme].uniforms(stream(1, Purpose.CHECK, k), 8, 2)[5] for k in range(800)]
    )
    cells, _, _ = np.histogram2d(*points.T, 4, [(0, 1)] * 2)
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("distribution", ["historical", "normal", "lognormal", "t"])
def test_each_distribution_has_the_tables_moments(scheme, distribution):
    table = model_of(EXAMPLES / "prices.csv").observations
    model = model_of(
        EXAMPLES / "prices.csv",
        distribution=distribution,
        **({"dof": 8} if distribution == "t" else {}),
    )
    sample = draw(model, stream(0, Purpose.CHECK), 2**15, SCHEMES[scheme])
    np.testing.assert_allclose(sample.mean(axis=0), table.mean(axis=0), atol=4 * 0.07 / 2**7.5)
    np.testing.assert_allclose(sample.std(axis=0), table.std(axis=0), rtol=0.04)
    np.testing.assert_allclose(np.corrcoef(sample.T), np.corrcoef(table.T), atol=0.04)


class Threshold(jackgap.Model):
    """Option 0 costs 1 with a chance just over a quarter, and option 1 costs nothing."""

    names, maximise, tolerance, dimension = ("option",), False, 1e-12, 1

    def sample(self, rng, n):
        return self.from_uniform(rng.random((n, 1)))

    def from_uniform(self, uniforms):
        return 1.0 * (uniforms[:, 0] < 0.2502)

    def solve(self, sample):
        return jackgap.Optimum(0.0, 1)

    def evaluate(self, x, sample):
        return (1 - x[0]) * sample


@pytest.mark.parametrize("scheme", ["lhs", "sobol", "varied-lhs", "blurred-sobol"])
def test_plain_strata_miss_a_jump_that_varied_and_blurred_ones_cover(scheme):
    options = {"n": 64, "r": 20, "runs": 200, "true_gap": 0.2502, "estimators": "mrp"}
    study = jackgap.study(
        Threshold(), candidate={"option": 0}, sampling=scheme, **options, workers=0
    )
    own = study.estimators["mrp"]
    once = jackgap.assess(Threshold(), candidate={"option": 0}, sampling=scheme, n=64, workers=0)
    assert ("where scenarios jump" in repr(once)) == ("-" not in scheme)
    assert abs(own.bias) < 4 * own.bias_se
    if "-" in scheme:
        # Independent samples would have a mean squared error of p (1 - p) / (n r).
        assert own.coverage > 0.95 - 3 * 0.0154 and own.mse < 0.1875 / (64 * 20) / 20
    else:
        # A run covers only if a sample has a 17th hit, which each has with the chance 0.0128.
        assert own.coverage == pytest.approx(1 - (1 - 0.0128) ** 20, abs=0.09)


def test_a_varied_sample_keeps_whole_quarters_and_its_mean_size():
    sizes = np.array(
        [SCHEMES["varied-lhs"].for_replication(100, 4, 0, 0, k)[1] for k in range(500)]
    )
    assert set(sizes) == set(range(80, 121, 4)) and abs(sizes.mean() - 100) < 2


@pytest.mark.long
@pytest.mark.parametrize("hits", [4.02, 4.1, 4.16, 4.5])
def test_ten_blurred_samples_cover_wherever_a_jump_lies_in_its_stratum(hits):
    rng = stream(0, Purpose.CHECK)
    points = np.array([SCHEMES["blurred-sobol"].uniforms(rng, 16, 1)[:, 0] for _ in range(6000)])
    counts = rng.choice((points < hits / 16).sum(axis=1), (20_000, 10))
    limits = counts.mean(axis=1) + stats.t.ppf(0.965, 9) * stats.sem(counts, axis=1)
    assert np.mean(limits >= hits) > 0.93
