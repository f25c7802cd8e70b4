"""Both limits on problems that have broken simpler rules. The clock is counted, so runs repeat."""

import numpy as np
import pytest

from jackgap.certifier.terms import Tolerance
from support import ROOT

RUNS = 200


@pytest.fixture
def stress(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import counted_lab
    import stress_models
    import stress_problems

    return counted_lab, stress_models, stress_problems


def coverage(lab, model, budget, tolerance=None):
    found = [lab.certified(model, budget, seed, tolerance)[0] for seed in range(RUNS)]
    slack = np.array([[own.upper - model.gap, model.gap - own.lower] for own in found])
    return (slack > -1e-9).mean(axis=0)


def test_the_lower_limit_holds_where_its_test_may_miss_a_rare_loss(stress):
    lab, models, problems = stress
    model = models.RareLoss.each(problems.RareLoss(0.002))[1]
    assert coverage(lab, model, lab.Budget(5000)).min() >= 0.93


@pytest.mark.long
def test_no_early_look_stops_before_it_could_meet_a_rare_loss(stress):
    lab, models, problems = stress
    model = models.RareLoss.each(problems.RareLoss(0.002))[2]
    assert coverage(lab, model, lab.Budget(8000), Tolerance(model.gap)).min() >= 0.93


@pytest.mark.long
@pytest.mark.parametrize("is_stratified", [True, False])
def test_looks_share_the_error_when_the_tolerance_is_the_gap(stress, is_stratified):
    lab, models, _ = stress
    model = models.RareLoss.each(models.Resonant(1 / 16 + 1e-4))[0]
    budget = lab.Budget(40_000, is_stratified)
    assert coverage(lab, model, budget, Tolerance(model.gap)).min() >= 0.93


def test_the_error_rates_of_all_looks_sum_to_no_more_than_was_asked(stress, monkeypatch):
    lab, models, problems = stress
    designs, assess = [], lab.CountedLab.assess

    def watched(self, design, x, seed, name):
        designs.append((design, seed))
        return assess(self, design, x, seed, name)._replace(upper=9.0, estimate=0.0)

    monkeypatch.setattr(lab.CountedLab, "assess", watched)
    model = models.RareLoss.each(problems.RareLoss(0.05))[0]
    _, used = lab.certified(model, lab.Budget(500_000, False), 0, Tolerance(1.0))
    assert len({seed for _, seed in designs}) == 4
    assert 0.03 < sum(1 - design.confidence for design, _ in designs) <= 0.05 + 1e-9
    assert 0.8 < used.clock / 500_000 <= 1


@pytest.mark.parametrize("disturbance", ["a pause", "a compilation for each size"])
def test_slow_first_timings_do_not_leave_the_time_unused(stress, monkeypatch, disturbance):
    lab, models, problems = stress
    run, seen = lab.CountedLab.run, []

    def disturbed(self, errand, count, each, label):
        rows, size = run(self, errand, count, each, label), (label, errand.n)
        is_slow = size not in seen if "size" in disturbance else len(seen) % 5 == 1
        seen.append(size)
        rows[0, -1] += 6000 * is_slow
        self.clock += 6000 * is_slow
        return rows

    monkeypatch.setattr(lab.Budget, "FIXED", 1000)
    monkeypatch.setattr(lab.CountedLab, "run", disturbed)
    model = models.RareLoss.each(problems.RareLoss(0.05))[0]
    found, used = lab.certified(model, lab.Budget(1e6, False), 0)
    assert 0.6 < used.clock / 1e6 < 1.1 and found.design.n > 10_000 and found.tested > 4000
