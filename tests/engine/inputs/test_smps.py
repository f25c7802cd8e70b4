"""The SMPS reader: random problems there and back, refusals, a fuzzer, and the public problems."""

import random
import shutil
import tracemalloc

import highspy
import numpy as np
import pytest
from scipy import stats

import jackgap
from jackgap.inputs.smps.program import read_smps
from smps_cases import Case
from support import EXAMPLES, ROOT, model_of

SECTIONS = ("INDEP", "BLOCKS", "SCENARIOS")


@pytest.mark.parametrize("section", SECTIONS)
@pytest.mark.parametrize("fixed", [False, True])
def test_random_problems_are_read_back(tmp_path, fixed, section):
    for seed in range(12):
        case = Case(seed + 100 * SECTIONS.index(section) + 1000 * fixed)
        result = jackgap.solve(case.write(tmp_path, fixed=fixed, section=section), exact=True)
        assert result.value == pytest.approx(case.optimum(), rel=1e-6, abs=1e-6), seed


def test_the_core_is_what_highs_reads(tmp_path):
    for seed in range(30):
        program = read_smps(Case(seed).write(tmp_path, fixed=False, section="INDEP")).program
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(shutil.copy(tmp_path / "test.cor", tmp_path / "copy.mps")))
        lp = highs.getLp()
        assert (lp.offset_, list(lp.col_cost_)) == (
            -program.offset.base[0],
            list(program.cost.base),
        )
        assert (lp.col_lower_, lp.col_upper_) == (
            list(program.lower.base),
            list(program.upper.base),
        )
        assert lp.row_lower_ == list(program.rhs.base + program.below)
        assert lp.row_upper_ == list(program.rhs.base + program.above)


@pytest.fixture
def edited(tmp_path):
    def edit(suffix, old, new):
        shutil.copytree(EXAMPLES / "depot", tmp_path, dirs_exist_ok=True)
        path = tmp_path / f"depot.{suffix}"
        text = path.read_text()
        assert old is None or old in text
        path.write_text(f"STOCH\n{new}\nENDATA\n" if old is None else text.replace(old, new, 1))
        return tmp_path

    return edit


def test_continuous_laws_and_operations(edited):
    folder = edited(
        "sto", None, "INDEP NORMAL\n RHS NORTH 50 T 2 16\nINDEP UNIFORM ADD\n RHS SOUTH -5 15"
    )
    north, south = model_of(folder).sample(np.random.default_rng(0), 5000).T
    # The second number of NORMAL is a variance.
    assert stats.kstest(north, stats.norm(50, 4).cdf).pvalue > 1e-3
    assert stats.kstest(south, "uniform", (25, 20)).pvalue > 1e-3
    with pytest.raises(jackgap.InputError, match=r"continuous distribution.*--true-gap"):
        jackgap.study(folder)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("tim", "ENDATA", " STOCK SOUTH THIRD\nENDATA", r"depot\.tim, line 5: .*must begin after"),
        (
            "sto",
            "ENDATA",
            "CHANCE\n G NORTH 0.9\nENDATA",
            r"depot\.sto, line 11: the section CHANCE",
        ),
        ("sto", "DISCRETE", "GAMMA", r"line 2: INDEP GAMMA is not supported"),
        ("sto", "0.3", "0.5", r"line 3: .*sum to 1\.2"),
        ("sto", "NORTH", "NOTRH", "line 3: there is no row 'NOTRH'"),
        ("sto", None, "INDEP NORMAL\n RHS NORTH 5 1\n RHS NORTH 4 1", "line 4: .*given twice"),
        ("sto", None, "INDEP DISCRETE\n RHS SPACE 5 0.5\n RHS SPACE 4 0.5", "first stage"),
        ("sto", None, "SCENARIOS\n SC A B 1.0 T2", "parent 'B'"),
        ("sto", None, "", "nothing random"),
        ("cor", "ENDATA", "QUADOBJ\n STOCK STOCK 2\nENDATA", "the section QUADOBJ"),
        ("cor", "ENDATA", "BOUNDS\n SC B STOCK 2\nENDATA", "semi-continuous"),
        ("cor", "ENDATA", "", "no ENDATA"),
        ("cor", "SOUTH     30", "NORTH     30", "two entries in RHS, and they differ"),
        ("cor", "150", "15O", "'15O' is not a number"),
        ("tim", "SHIP_N    SUPPLY", "SHIP_N    NORTH", "row 'SUPPLY' of stage 1"),
    ],
)
def test_what_is_unsupported_or_wrong_is_refused_by_name(edited, suffix, old, new, message):
    with pytest.raises(jackgap.InputError, match=message):
        read_smps(edited(suffix, old, new))


def numbered(text):
    return "".join(f"{line:72}DEPOT{k:03}\n" for k, line in enumerate(text.splitlines()))


FORMS = {
    "sequence numbers": numbered,
    "a blank name": lambda text: text.replace(
        "    SHIP_S    SOUTH     1", " " * 14 + "SOUTH     1"
    ),
    "a comment on a row": lambda text: text.replace(" G  SOUTH", " G  SOUTH     $the small region"),
    "spaced vectors": lambda text: text.replace("RHS  ", "RHS 1").replace("BND  ", "BND 1"),
    "a repeated value": lambda text: text.replace(
        "BOUNDS", "    RHS       SPACE     150.0\nBOUNDS"
    ),
    "no ENDATA": lambda text: text.replace("ENDATA", "") if "PERIODS" in text else text,
}


@pytest.mark.parametrize("form", FORMS)
def test_other_ways_to_write_one_problem(tmp_path, form):
    texts = {path.name: path.read_text() for path in (EXAMPLES / "depot").iterdir()}
    assert any(FORMS[form](text) != text for text in texts.values())
    for name, text in texts.items():
        (tmp_path / name).write_text(FORMS[form](text))
    result = jackgap.solve(tmp_path, exact=True)
    assert result.value == pytest.approx(498.725) and bool(result.warnings) == (form == "no ENDATA")


def test_an_index_names_the_three_files(edited):
    folder = edited("sto", None, "INDEP DISCRETE\n RHS NORTH 5 1")
    shutil.copy(EXAMPLES / "depot" / "depot.sto", folder / "wide.txt")
    (index := folder / "wide.smps").write_text("depot.cor\r\ndepot.tim\r\nwide.txt\r\n\r\n")
    assert jackgap.solve(index, exact=True).value == pytest.approx(498.725)
    (folder / "wide.txt").unlink()
    with pytest.raises(jackgap.InputError, match=r"names wide\.txt, which is not in"):
        read_smps(index)


def test_rounded_probabilities_are_normalised_with_a_warning(edited):
    folder = edited(
        "sto", None, "INDEP DISCRETE\n" + "".join(f" RHS NORTH {v} 0.333\n" for v in (1, 2, 3))
    )
    program = read_smps(folder).program
    np.testing.assert_allclose(program.sources[0].probabilities, 1 / 3)
    assert "line 3: the probabilities sum to 0.999" in program.warnings[0]


def test_pulps_sense_in_a_comment(edited):
    assert read_smps(edited("cor", "NAME", "*SENSE:Maximize\nNAME")).program.maximise


def test_a_small_file_cannot_claim_a_huge_table(tmp_path):
    count = 5000
    rows = "".join(f" G R{k}\n" for k in range(count))
    (tmp_path / "p.cor").write_text(
        f"NAME\nROWS\n N OBJ\n{rows}COLUMNS\n X OBJ 1\n Y OBJ 1 R0 1\nENDATA"
    )
    (tmp_path / "p.tim").write_text("TIME\nPERIODS\n X OBJ T1\n Y R0 T2\nENDATA")
    scenarios = "".join(f" SC S{k} ROOT 0.0002 T2\n RHS R{k} 1\n" for k in range(count))
    (tmp_path / "p.sto").write_text(f"STOCH\nSCENARIOS\n{scenarios}ENDATA")
    with pytest.raises(jackgap.InputError, match="maximum of 20,000,000"):
        read_smps(tmp_path)


def mutated(content, rng):
    """Damage one random line of a file."""
    lines, words = content.split(b"\n"), content.split()
    k = rng.randrange(len(lines))
    junk = [
        b"",
        b"1e999",
        b"-1e25",
        b"nan",
        b"-1",
        b"0",
        b"9" * 400,
        b"\xff\x00",
        b"'MARKER'",
        b"$",
        b"ROWS",
        b"BL",
        b"SC",
        b"UP",
    ]
    fields = lines[k].split() or [b""]
    lines[k] = rng.choice(
        [
            b"",
            rng.choice(lines),
            lines[k] + b"\n" + lines[k],
            lines[k][: rng.randrange(len(lines[k]) + 1)],
            lines[k].strip(),
            lines[k].replace(rng.choice(fields), rng.choice(junk), 1),
            lines[k].replace(rng.choice(fields), rng.choice(words), 1),
            lines[k] + b" " + rng.choice(junk),
        ]
    )
    return b"\n".join(lines)


@pytest.mark.long
def test_mutated_files_are_read_or_refused_in_little_memory(tmp_path):
    rng, outcomes = random.Random(0), {"read": 0, "refused": 0}
    tracemalloc.start()
    for seed in range(30):
        Case(seed).write(tmp_path, fixed=seed % 2, section=SECTIONS[seed % 3])
        originals = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}
        for _ in range(40):
            path = rng.choice(list(originals))
            content = mutated(originals[path], rng)
            path.write_bytes(mutated(content, rng) if rng.random() < 0.3 else content)
            try:
                model_of(tmp_path).sample(np.random.default_rng(0), 3)
                outcomes["read"] += 1
            except jackgap.InputError:
                outcomes["refused"] += 1
            path.write_bytes(originals[path])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert min(outcomes.values()) > 100
    assert peak < 150e6


@pytest.mark.parametrize(
    ("source", "options", "optimum"),
    [
        ("lands", {}, 381.853333),
        ("lands/lands-blocks.sto", {}, 381.853333),
        ("pgp2/pgp2.cor", {}, 447.324345),
        ("pgp2", {"stoch": "PGP2.st3"}, 496.55225),
        ("apl1p", {}, 24642.320581),
        ("chem", {}, -13009.166667),
        ("farmer_pysp", {}, -108390),
        ("simple_jl", {}, -855.833333),
        ("simple_jl", {"stoch": "simple_scen.sto"}, -855.833333),
        ("dakota", {}, -24000),
        ("dakota", {"sense": "max"}, 1730),
        ("fxm2", {}, 18416.759028),
        pytest.param("sslp_5_25_50", {}, -121.6, marks=pytest.mark.long),
        pytest.param("lands_lsw", {}, 225.6294, marks=pytest.mark.long),
        pytest.param("gbd", {}, 1655.627847, marks=pytest.mark.long),
    ],
)
def test_public_optima(public_data, source, options, optimum):
    result = jackgap.solve(public_data / "smps" / source, exact=True, **options)
    assert result.value == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["lands_lsw", "gbd", "transship", "20term", pytest.param("ssn", marks=pytest.mark.long)]
)
def test_large_public_problems_can_be_assessed(public_data, name):
    result = jackgap.assess(public_data / "smps" / name, n=24, r=2, workers=0)
    plain = jackgap.assess(
        public_data / "smps" / name,
        n=24,
        r=2,
        workers=0,
        solver="highs",
        candidate=result.candidate,
    )
    assert result.estimators["mrp"].upper > 0
    for column in ("full", "half_2", "quarter_3", "candidate"):
        np.testing.assert_allclose(
            result.values[column], plain.values[column], rtol=1e-7, atol=1e-7
        )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("pgp2/PGP2.st2", "given twice"),
        ("ssn", "cannot be enumerated"),
    ],
)
def test_public_refusals(public_data, source, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.solve(public_data / "smps" / source, exact=True)


def test_a_scenarios_name_may_hold_a_space():
    assert jackgap.solve(ROOT / "tests" / "tables" / "fixed_scen_space", exact=True).value == -35


def test_a_stoch_file_without_its_end_is_read_only_if_it_is_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "tables" / "fixed_scen_space", tmp_path / "p")
    text = (folder / "t.sto").read_text().replace("ENDATA\n", "")
    (folder / "t.sto").write_text(text)
    result = jackgap.solve(folder, exact=True)
    assert result.value == -35 and "no ENDATA" in result.warnings[0]
    for cut in (text.rstrip(), text[: text.rindex(" SC")], text[:-25]):
        (folder / "t.sto").write_text(cut)
        with pytest.raises(jackgap.InputError, match="no ENDATA"):
            jackgap.solve(folder, exact=True)
