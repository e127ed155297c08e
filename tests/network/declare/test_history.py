"""History on a network, on generated errors whose true quantiles are known."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant, town
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc

TIMES = pd.date_range("2029-07-01", "2030-01-01 23:00", freq="h")
CUT_OFF = "2029-12-31 11:00"


@pytest.fixture(scope="module")
def past():
    """Load is 4 MW above its forecast, and wind fails just when load is high."""
    rng = np.random.default_rng(0)
    shock = rng.normal(size=len(TIMES))
    forecast = pd.DataFrame(
        {"town": rng.uniform(90, 110, len(TIMES)), "wind": rng.uniform(40, 60, len(TIMES))}, TIMES
    )
    return forecast, forecast + np.outer(shock, [5, -5]) + [4, 0]


def tomorrow(forecast):
    n = town(hours=24, load=forecast["town"].to_numpy()[-24:], std=None)
    plant(n, "wind", 100, 0, p_max_pu=forecast["wind"].iloc[-24:] / 100)
    return plant(n, "gas", 300, provides={"cost": 1})


@pytest.fixture(scope="module")
def fitted(past):
    n = tomorrow(past[0])
    pc.set_history(n, past[0][:CUT_OFF], past[1][:CUT_OFF])
    return n


def test_bias_and_dependence_are_covered(fitted):
    assert pc.requirement(fitted, 0.95).mean() == approx(4 + 10 * norm.ppf(0.95), rel=0.1)
    assert pc.requirement(fitted, 0.95, "down").mean() == approx(10 * norm.ppf(0.95) - 4, rel=0.15)


def test_it_is_what_the_backtest_measures(fitted, past):
    tested = pc.backtest(*past, loads=["town"], confidence=0.95, start="2030-01-01")
    assert pc.requirement(fitted, 0.95).tolist() == approx(
        tested.table["requirement"].tolist(), abs=0.1
    )


def test_it_is_stored_convolved_and_solved(fitted, tmp_path):
    fitted.export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    assert pc.requirement(n, 0.95).tolist() == approx(pc.requirement(fitted, 0.95).tolist())
    n.add("Load", "factory", bus="grid", p_set=10)
    pc.set_uncertainty(n, "Load", "factory", pc.Normal(std=24))
    found = pc.optimize(n, pc.ChanceReserves(0.95))
    assert found.table["held"].mean() == approx(4 + 26 * norm.ppf(0.95), rel=0.05)
    assert found.monte_carlo(20_000)["coverage"].mean() == approx(0.95, abs=0.002)


def test_each_zone_has_its_own_fit(past):
    n = tomorrow(past[0])
    n.add("Bus", "isle")
    n.generators.loc["wind", "bus"] = "isle"
    pc.set_history(n, *past)
    by_zone = pc.requirement(n, 0.95).groupby("zone").mean().to_dict()
    assert by_zone == approx({"grid": 4 + 5 * norm.ppf(0.95), "isle": 5 * norm.ppf(0.95)}, rel=0.12)
    pc.set_zones(n, {"all": ["grid", "isle"]})
    with pytest.raises(pc.ChanceError, match="Call set_history again"):
        pc.requirement(n, 0.95)


def test_another_unit_or_time_zone_warns(past):
    n, recent = tomorrow(past[0]), [frame["2029-12-01":] for frame in past]
    for scale in ([1, 1e3], [1e-3, 1]):
        with pytest.warns(pc.ChanceWarning, match="seems not to be in MW"):
            pc.set_history(n, *(frame * scale for frame in recent))
    local = [frame.tz_localize("Europe/Berlin") for frame in recent]
    pc.set_history(n, *local)  # holds the network's forecasts at the same clock times
    with pytest.warns(pc.ChanceWarning, match="tz_convert"):
        pc.set_history(n, *(frame.tz_convert("Europe/Athens") for frame in local))


def test_impossible_readings_in_any_zone_are_named_and_left_out(past):
    forecast, actual = (frame["2029-12-01":] for frame in past)
    broken = actual.copy()
    broken.loc["2029-12-29 05:00", "town"] = -9999
    broken.loc["2029-12-30 08:00", "wind"] = 190  # of 100 MW
    networks = tomorrow(forecast), tomorrow(forecast)
    messages = []
    for n, readings in zip(networks, (broken, actual.where(broken == actual)), strict=True):
        n.add("Bus", "isle")
        n.generators.loc["wind", "bus"] = "isle"
        with pytest.warns(pc.ChanceWarning) as caught:
            pc.set_history(n, forecast, readings)
        messages.append(" ".join(str(warning.message) for warning in caught))
    assert "'town' is -9999 at 2029-12-29 05:00" in messages[0]
    assert "'wind' is 190 at 2029-12-30 08:00" in messages[0]
    assert pc.requirement(networks[0], 0.95).equals(pc.requirement(networks[1], 0.95))


def test_what_the_fit_cannot_answer_is_refused(fitted, past):
    n = fitted.copy()
    with pytest.raises(pc.ChanceError, match="too short"):
        pc.requirement(n, 0.99999)
    with pytest.raises(pc.ChanceError, match="share a fitted history with 'wind'"):
        pc.set_uncertainty(n, "Load", "town", pc.Normal(std=1))
    with pytest.raises(pc.ChanceError, match="Did you mean 'wind'"):
        pc.set_history(n, *(frame.rename(columns={"wind": "Wind"}) for frame in past))
    with pytest.raises(pc.ChanceError):
        pc.set_history(n, past[0][:9], past[1][:9])
    assert pc.requirement(n, 0.95).equals(pc.requirement(fitted, 0.95))
    n.generators.loc["wind", "p_nom"] = 150
    with pytest.raises(pc.ChanceError, match="forecast of Generator 'wind'"):
        pc.requirement(n, 0.95)
