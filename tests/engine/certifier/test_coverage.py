"""Both bounds on problems that have broken simpler rules. The clock is counted, so runs repeat."""

import numpy as np
import pytest

import stress_problems as problems
from counted_clock import Budget, Metered, certified
from stress_models import RareLoss, Resonant

RUNS = 200


def coverage(model, budget, tolerance=None):
    found = [certified(model, budget, seed, tolerance)[0] for seed in range(RUNS)]
    slack = np.array([[each.upper - model.gap, model.gap - each.lower] for each in found])
    return (slack > -1e-9).mean(axis=0)


@pytest.mark.long
def test_the_lower_bound_holds_where_its_comparison_may_miss_a_rare_loss():
    assert coverage(RareLoss.each(problems.RareLoss(0.002))[1], Budget(5000)).min() >= 0.93


@pytest.mark.long
def test_no_early_round_stops_before_it_could_meet_a_rare_loss():
    model = RareLoss.each(problems.RareLoss(0.002))[2]
    assert coverage(model, Budget(8000), model.gap).min() >= 0.93


@pytest.mark.long
@pytest.mark.parametrize("is_stratified", [True, False])
def test_rounds_share_the_error_when_the_tolerance_is_the_gap(is_stratified):
    model = RareLoss.each(Resonant(1 / 16 + 1e-4))[0]
    assert coverage(model, Budget(40_000, is_stratified), model.gap).min() >= 0.93


@pytest.mark.long
@pytest.mark.parametrize(
    "budget", [Budget(20_000, False, stops=True), Budget(20_000, False, gradient=0.05)]
)
def test_stopped_solves_and_the_control_variate_keep_the_coverage(budget):
    assert coverage(RareLoss.each(problems.RareLoss(0.01))[2], budget).min() >= 0.93


def test_the_error_rates_of_all_rounds_sum_to_no_more_than_was_asked(monkeypatch):
    monkeypatch.setattr("jackgap.certifier.request.GapBounds.is_within", lambda *_: None)
    model = RareLoss.each(problems.RareLoss(0.05))[0]
    found, runs = certified(model, Budget(500_000, False), 0, 1.0)
    assert len({run.inputs["seed"] for run in runs}) == 4
    assert 0.03 < sum(1 - run.confidence for run in runs) <= 0.05 + 1e-9
    assert 0.8 < found.seconds / 500_000 <= 1.1


@pytest.mark.parametrize("disturbance", ["pauses", "a compilation for each size"])
def test_slow_first_timings_do_not_leave_the_time_unused(monkeypatch, disturbance):
    seen = []

    def disturbed(self, units, *work):
        is_slow = work not in seen if "size" in disturbance else len(seen) in range(1, 30, 5)
        seen.append(work)
        self.clock += units + 6000 * is_slow

    monkeypatch.setattr(Budget, "FIXED", 1000)
    monkeypatch.setattr(Metered, "charge", disturbed)
    found, _ = certified(RareLoss.each(problems.RareLoss(0.05))[0], Budget(1e6, False), 0)
    assert 0.6 < found.seconds / 1e6 < 1.1 and found.run.n > 10_000
    (note,) = (note for note in found.notes if note.code == "lower-bound")
    assert int(note.partition(" fresh")[0].split()[-1].replace(",", "")) > 4000
