"""When the numbers of a multistage SMPS problem become known, and what is refused."""

import pytest

import jackgap
from tree_problems import orders, written


@pytest.fixture
def solve(tmp_path):
    """Two newsvendors in a row. A demand of 0 or 10 costs 5 if it is known, and else 10."""

    def solve(*stoch, core=("", "")):
        path = orders(tmp_path, 3) / "problem.cor"
        path.write_text(path.read_text().replace(*core))
        return jackgap.solve(written(tmp_path, sto=["STOCH", *stoch]), exact=True)

    return solve


def independent(period, chance=0.5):
    return ["INDEP DISCRETE", *(f" RHS MET3 {demand} {period} {chance}" for demand in (0, 10))]


@pytest.mark.parametrize(
    ("period", "value", "warning"),
    [
        ("T3", 10, None),
        ("", 10, None),
        ("LATER", 10, None),
        ("t2", 5, "becomes known in the latter"),
        ("2", 5, "becomes known in the latter"),
        ("T1", 10, "cannot be"),
    ],
)
def test_the_period_of_an_independent_number(solve, period, value, warning):
    result = solve(*independent(period))
    assert result.value == pytest.approx(value)
    assert [warning in text for text in result.warnings] == [True] * bool(warning)


def test_a_block_is_known_with_its_first_number(solve):
    outcomes = [(" BL B 0.5", " RHS MET2 0", f" RHS MET3 {demand}") for demand in (0, 10)]
    assert solve("BLOCKS", *outcomes[0], *outcomes[1]).value == pytest.approx(10)
    outcomes[1] = " BL B 0.5", " RHS MET2 1", " RHS MET3 10"
    assert solve("BLOCKS", *outcomes[0], *outcomes[1]).value == pytest.approx(1 + 5)


@pytest.mark.parametrize(("period", "value"), [("T1", 5), ("T2", 5), ("T3", 10)])
def test_scenarios_part_at_their_period_even_if_their_numbers_agree(solve, period, value):
    scenarios = [" SC A ROOT 0.5 T1", " RHS MET3 0", f" SC B A 0.5 {period}", " RHS MET3 10"]
    assert solve("SCENARIOS", *scenarios, " SC C A 0 T2", " RHS MET3 99").value == pytest.approx(
        value
    )


def test_a_cost_may_be_known_after_its_decision(solve):
    costs = [f" ORDER2 COST {cost} T3 0.5" for cost in (0.2, 2.2)]
    assert solve("INDEP DISCRETE", " RHS MET3 10 T3 1", *costs).value == pytest.approx(12)


@pytest.mark.parametrize(("chance", "factor"), [(0.50002, 1.00004), (0.4999, 1)])
def test_only_a_slight_error_in_the_probabilities_stays(solve, chance, factor):
    result = solve(*independent("T3", chance), core=("SHORT3 COST 3", "SHORT3 COST 1"))
    assert result.value == pytest.approx(5 * factor, rel=1e-9) and "sum to" in result.warnings[0]


SCENARIOS = ["SCENARIOS", " SC A ROOT 0.5 T1", " RHS MET2 1"]
MARKED = " M 'MARKER' 'INTORG'\n SHORT3 COST 3 MET3 1\n M 'MARKER' 'INTEND'"


@pytest.mark.parametrize(
    ("stoch", "core", "message"),
    [
        ([*SCENARIOS, " SC B A 0.5 T3", " RHS MET2 2"], None, "line 5: .*'T3'.*'MET2'.*'T2'"),
        ([*SCENARIOS, " SC B A 0.5 T9", " RHS MET2 2"], None, "line 5: .*no period 'T9'"),
        ([*SCENARIOS, " SC B A 0.5", " RHS MET2 2"], None, "line 5: .*has no period"),
        (["INDEP", " RHS MET3 0 T2 0.5", " RHS MET3 1 T3 0.5"], None, "line 4: .*one period"),
        (["INDEP", " SHORT3 MET2 0 0.5", " SHORT3 MET2 1 0.5"], None, "'MET2' of stage 2 holds"),
        (independent("T3"), (" SHORT3 COST 3 MET3 1", MARKED), "linear.*SHORT3"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(solve, stoch, core, message):
    with pytest.raises(jackgap.InputError, match=message):
        solve(*stoch, core=core or ("", ""))
