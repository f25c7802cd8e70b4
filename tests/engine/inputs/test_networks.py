"""PyPSA's networks, against PyPSA's own solve of the same stochastic network."""

import logging
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jackgap
from jackgap.models.linear import program
from support import run

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
WEIGHTS = {"calm": 0.2, "usual": 0.5, "windy": 0.3}


def is_slow(test):
    return pytest.mark.long(pytest.mark.linopy(test))


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def wind(year, steps=12):
    return np.random.default_rng(year).uniform(0.02, 0.5 + 0.25 * year, steps)


def system(year=0, steps=12, shedding=True, **gas):
    """Two buses with wind, a line, a battery and gas, some of which is already built."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range(f"{2018 + year}-01-01", periods=steps, freq="h"))
    n.add("Bus", ["north", "south"])
    new = {"p_nom_extendable": True}
    n.add("Line", "tie", bus0="north", bus1="south", x=0.1, s_nom_extendable=True, capital_cost=5)
    n.add("Load", "town", bus="south", p_set=100 + 3 * np.arange(steps))
    n.add("Generator", "wind", bus="north", capital_cost=60, p_max_pu=wind(year, steps), **new)
    gas = {"p_nom": 10, "p_nom_max": 60, "capital_cost": 90, "marginal_cost": 25} | new | gas
    n.add("Generator", "gas", bus="south", **gas)
    n.add("StorageUnit", "battery", bus="south", capital_cost=70, max_hours=2, **new)
    if shedding:
        n.add("Generator", "shed", bus="south", p_nom=500, marginal_cost=300)
    return n


def stochastic(weights=WEIGHTS, **options):
    (n := system(**options)).set_scenarios(weights)
    for year, name in enumerate(weights):
        n.generators_t.p_max_pu.loc[:, (name, "wind")] = wind(year)
    return n


def by_pypsa(n, **options):
    n.optimize(include_objective_constant=False, output_flag=False, mip_rel_gap=0, **options)
    return n.objective


def folder_of(path, networks):
    path.mkdir(exist_ok=True)
    for year, n in enumerate(networks):
        n.export_to_netcdf(path / f"{2018 + year}.nc")
    return path


def solve(model, **options):
    return jackgap.solve(model, exact=True, workers=0, quiet=True, **options)


def certify(model, **options):
    return jackgap.certify(model, workers=0, time=600, quiet=True, **options)


@pytest.fixture(params=["small", "large"])
def either_way(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(program, "LARGE_SCENARIO_ROWS", 1)
        monkeypatch.setattr("jackgap.models.two_stage.solvers.QUICK_FORM_ROWS", 0)
        monkeypatch.setattr("jackgap.models.two_stage.model.CHEAP_SIZE", 0)


def test_a_network_is_solved_with_no_request_and_no_logging(tmp_path, monkeypatch):
    (n := system()).export_to_netcdf(path := tmp_path / "one.nc")
    expected, requests = by_pypsa(n), []
    pypsa.options.general.allow_network_requests = True
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a, **_: requests.append(a) or [])
    monkeypatch.setattr(socket.socket, "connect", lambda *a: requests.append(a))
    monkeypatch.setattr(logging.root, "handlers", [])
    found = solve(path)
    assert found.value == pytest.approx(expected) and "nothing in it is uncertain" in str(
        found.notes
    )
    assert not requests and not logging.root.handlers
    assert pypsa.options.general.allow_network_requests


@is_slow
def test_what_one_weather_year_loses(tmp_path, either_way):
    years = folder_of(tmp_path / "years", map(system, range(3)))
    whole = stochastic(dict.fromkeys(WEIGHTS, 1 / 3))
    optimum, design = by_pypsa(whole), tmp_path / "design.nc"
    found = solve(years / "2020.nc", save=design)
    saved = pypsa.Network(design)
    assert saved.generators.p_nom_opt["wind"] == found.solution["Generator-p_nom[wind]"]

    def fix(n, _):
        for name, value in found.solution.items():
            variable, asset = name[:-1].split("[")
            n.model.add_constraints(n.model[variable].loc[asset] == value)

    cost = by_pypsa(stochastic(dict.fromkeys(WEIGHTS, 1 / 3)), extra_functionality=fix)
    result = certify(years, candidate=design)
    assert result.exact and result.upper == pytest.approx(cost - optimum, rel=1e-6) != 0
    assert [each.name for each in result.scenarios] == ["2018", "2019", "2020"]
    assert certify(years, candidate=whole).upper == 0


@is_slow
def test_a_risk_preference_leaves_an_uncertain_capital_cost_out_of_the_cvar(either_way):
    n = stochastic()
    n.generators.loc[("windy", "wind"), "capital_cost"] = 150
    n.generators.loc[("calm", "gas"), "p_nom_max"] = 40
    n.set_risk_preference(alpha=0.7, omega=0.6)
    assert solve(n).value == pytest.approx(by_pypsa(n), rel=1e-7)


@is_slow
def test_modules_are_integers_and_a_solved_network_gives_them():
    n = stochastic(p_nom_mod=17, p_nom=0, p_nom_max=68)
    expected = by_pypsa(n)
    result = certify(n, candidate=n)
    assert result.upper == 0 and result.candidate_value.estimate == pytest.approx(expected)
    assert 17 * result.candidate["Generator-n_mod[gas]"] == result.candidate["Generator-p_nom[gas]"]


@is_slow
def test_years_of_different_lengths(tmp_path, either_way):
    networks = [system(0, 12), system(1, 15)]
    found = certify(folder_of(tmp_path, networks))
    for n, scenario in zip(networks, found.scenarios, strict=True):
        assert scenario.foresight == pytest.approx(by_pypsa(n), rel=1e-7)


@is_slow
def test_a_year_that_the_design_cannot_serve_is_named(tmp_path, either_way):
    networks = [system(year, shedding=False) for year in (0, 2)]
    years = folder_of(tmp_path, networks)
    by_pypsa(networks[1])
    with pytest.raises(jackgap.NoRecourseError, match="in the scenario '2018'"):
        certify(years, candidate=networks[1])
    rounded = {name: value * (1 - 1e-7) for name, value in solve(years).solution.items()}
    assert certify(years, candidate=rounded).upper < 0.01


@is_slow
def test_nights_of_rounding_error_and_an_inactive_asset():
    n, without_gas = system(steps=48, marginal_cost=1), system(steps=48, active=False)
    for each in (n, without_gas):
        sun = (-np.cos(np.arange(48) * np.pi / 4)).clip(0) * wind(1, 48)
        assert 0 < sun[sun > 0].min() < 1e-15
        each.add("Generator", "sun", bus="south", capital_cost=200, p_max_pu=sun)
        each.generators.loc["sun", "p_nom_extendable"] = True
    gap = by_pypsa(without_gas) - by_pypsa(n)
    assert certify(n, candidate=without_gas).upper == pytest.approx(gap, rel=1e-6) != 0


@is_slow
def test_what_is_refused(tmp_path):
    years = folder_of(tmp_path / "years", [system(), system(1, p_nom_extendable=False)])
    with pytest.raises(jackgap.InputError, match=r"p_nom\[gas\] can be extended in only one of"):
        solve(years)
    with pytest.raises(jackgap.InputError, match="among the weather years"):
        solve(years, save=years / "design.nc")
    with pytest.raises(jackgap.InputError, match="has not been solved"):
        certify(years / "2018.nc", candidate=years / "2019.nc")
    by_pypsa(other := system())
    with pytest.raises(jackgap.InputError, match="the model fixes it at 10"):
        certify(years / "2019.nc", candidate=other)
    with pytest.raises(jackgap.InputError, match="quadratic cost"):
        solve(system(marginal_cost_quadratic=0.1))
    (years / "2019.nc").write_bytes((years / "2019.nc").read_bytes()[:9000])
    with pytest.raises(jackgap.InputError, match=r"2019\.nc"):
        solve(years)
    system().export_to_csv_folder(tmp_path / "tables")
    with pytest.raises(jackgap.InputError, match="export_to_netcdf"):
        solve(tmp_path / "tables")


@pytest.mark.long
def test_the_public_networks(public_data, tmp_path):
    done = run("certify", public_data / "pypsa" / "stochastic-network.nc")
    assert done.returncode == 0 and "968918" in done.stdout and "INFO" not in done.stderr
    script, years = public_data / "pypsa" / "weather_years.py", tmp_path / "years"
    subprocess.run([sys.executable, script, "8", years, "224"], check=True, capture_output=True)
    solve(years / "year00.nc", save=tmp_path / "design.nc")
    result = jackgap.certify(
        years, candidate=tmp_path / "design.nc", time=600, workers=2, evpi=True
    )
    assert result.candidate_value.estimate == pytest.approx(11_075_224_465, rel=1e-6)
    assert result.upper == pytest.approx(11_075_224_465 - 9_614_772_348, rel=1e-6)
    assert result.evpi.estimate == pytest.approx(9_614_772_348 - 8_246_384_446, rel=1e-6)
    averse = solve(years.with_suffix(".nc"), cvar_weight=0.5, cvar_level=0.75)
    assert averse.value == pytest.approx(9_646_550_131, rel=1e-6)
