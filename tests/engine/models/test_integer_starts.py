"""Integer programs start from what is known, and come to the same values as cold solves."""

import numpy as np
import pytest

from jackgap.models.highs import Highs
from jackgap.replication.sampling import nested_blocks
from smps_cases import Case
from supply_network import network
from support import model_of

SUBSETS = nested_blocks(np.arange(16), 4)


@pytest.mark.parametrize("complete", [pytest.param(True, marks=pytest.mark.long), False])
@pytest.mark.long
def test_against_cold_solves(tmp_path, complete):
    compared = 0
    for seed in range(20):
        case = Case(seed, integer=True, complete=complete)
        if not case.integer.any() or case.optimum() is None:
            continue
        model = model_of(case.write(tmp_path, fixed=False, section="INDEP"))
        sample, x = model.sample(np.random.default_rng(seed), 16), model.exact_optimum().x
        value, optima = model.solve_beside(x, sample, SUBSETS)
        assert value == pytest.approx(model.mean_value(x, sample), abs=1e-6)
        for rows, best in zip(SUBSETS, optima, strict=True):
            expected = pytest.approx(model.solve(sample[rows]).value, abs=1e-5)
            assert best.value == expected and model.mean_value(best.x, sample[rows]) == expected
        compared += 1
    assert compared >= 8


def test_halves_that_agree_spare_the_whole_a_solve(monkeypatch):
    model, started, solve = network(2, 3, integer=True), [], Highs.solve_integer
    monkeypatch.setattr(
        Highs, "solve_integer", lambda h, x=None, *_, **__: started.append(x) or solve(h, x)
    )
    sample = np.tile(model.sample(np.random.default_rng(0), 4), (4, 1))
    sample += 1e-6 * np.arange(16)[:, None]
    _, optima = model.solve_beside(np.array([30.0, 30.0]), sample, SUBSETS)
    assert [start[:2].tolist() for start in started] == [[30, 30]] * 4
    assert optima[0].value == pytest.approx(model.solve(sample).value, rel=1e-8)
