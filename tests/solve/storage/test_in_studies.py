"""`persistence` together with the other features."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pypsa
import pytest
from batteries import ENOUGH, LASTING, battery, coverage, held, island
from cases import bare, network, plant

import pypsa_chance as pc


def lasting(**options):
    return dataclasses.replace(LASTING, **options)


def town(hours, gas=None, **attributes):
    return battery(island(network(hours), "town", gas), "town", **attributes)


def replayed(n, draws=40_000):
    return pc.replay(n, draws=draws, seed=5).table


def test_decc_holds_in_every_hour_for_less_than_consecutive_calls_cost():
    n = pc.decc.network()
    report = pc.optimize(n, LASTING)
    assert replayed(n)["coverage"].min() > 0.987
    assert 325.29 < report.cost < 355  # without it, and well below twelve consecutive calls
    assert report.table["price"].notna().all() and "I" in n.model.type


def test_both_directions_last():
    n = town(10, full=0.5, mwh=100, cyclic_state_of_charge=True)
    pc.optimize(n, lasting(direction="both"))
    table = replayed(n)
    for column in "coverage", "coverage_down":
        assert ENOUGH < table[column].min() < 0.993
    assert n.storage_units_t.reserve_down.values.sum() > 50


def test_a_plan_stands_only_for_its_span_and_periods_can_then_be_solved_apart():
    n = town(8)
    with pytest.raises(pc.ChanceError, match="calls drain the storage into the next period"):
        pc.optimize_periods(n, LASTING, per=4)
    pc.optimize_periods(n, lasting(per="4h"), per="4h")
    assert coverage(*held(n, "town"), replan=4).min() > ENOUGH
    assert coverage(*held(n, "town")).min() < 0.97
    assert replayed(n)["coverage"].min() > ENOUGH


def test_rolling_windows_carry_the_calls_over_and_the_result_survives_a_file(tmp_path):
    n = town(12)
    report = pc.optimize_rolling(n, LASTING, horizon=8, overlap=4)
    assert coverage(*held(n, "town")).min() > ENOUGH
    n.export_to_netcdf(tmp_path / "solved.nc")
    reloaded = pc.report(pypsa.Network(tmp_path / "solved.nc"))
    assert reloaded.table.to_numpy() == pytest.approx(report.table.to_numpy())


def test_an_investment_study_builds_a_battery_that_delivers_for_the_wind_that_it_builds():
    n = island(network(8), "town", gas={"cap": 0})
    cyclic = {"p_nom_extendable": True, "capital_cost": 10, "cyclic_state_of_charge": True}
    battery(n, "town", mw=1, mwh=2, **cyclic)
    wind = {"p_nom_extendable": True, "p_nom_max": 100, "capital_cost": 50, "p_max_pu": 0.5}
    plant(n, "wind", 0, 0, bus="town", **wind)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(relative_std=0.2))
    pc.optimize(n, LASTING)
    assert n.generators.p_nom_opt["wind"] == pytest.approx(100)
    assert ENOUGH < replayed(n)["coverage"].min() < 0.9925
    # One call of 32.9 MW would take a battery of just that power.
    assert n.storage_units.p_nom_opt["town"] > 2 * 32.9


def test_a_battery_behind_a_full_line_lasts():
    """The far bus has reserve to spare, so on a copper plate the battery would never be called."""
    n = town(8)
    n.add("Bus", "far")
    n.add("Line", "line", bus0="far", bus1="town", x=0.1, s_nom=80)
    plant(n, "far", 400, 10, {"cost": 0.1}, bus="far")
    report = pc.optimize(n, lasting(line_limits=True))
    by_hand = coverage(*held(n, "town"))
    assert ENOUGH < by_hand.min() < 0.9925
    assert report.table["confidence"].values == pytest.approx(by_hand, abs=0.004)
    assert held(n, "town")[1].min() > 5


def test_reserve_that_cannot_last_is_named_or_priced():
    n = town(6, gas={"cap": 0})
    with pytest.raises(pc.InfeasibleError, match=r"(?s)calls drain the storage.*05:00.*MW missing"):
        pc.optimize(n, LASTING)
    assert not n.is_solved
    report = pc.optimize(n, lasting(shortfall_cost=100))
    by_hand = coverage(*held(n, "town"))
    assert report.table["confidence"].values == pytest.approx(by_hand, abs=0.005)
    assert ((report.table["shortfall"] > 0.1) == (by_hand < 0.988)).all() and by_hand[-1] < 0.97
    assert report.cost == pytest.approx(n.objective)
    assert "Lower than asked in" in " ".join(str(report).split())


def test_history_supplies_its_own_persistence():
    n = town(8)
    with pytest.raises(pc.ChanceError, match="Zone 'town' has no history"):
        pc.optimize(n, lasting(persistence="history"))
    times = pd.date_range(end="2029-12-31 23:00", periods=4000, freq="h")
    noise, past = np.random.default_rng(1).normal(0, 6, len(times)), [0.0]
    for step in noise[1:]:
        past.append(0.8 * past[-1] + step)
    forecast = pd.DataFrame({"town": 100.0}, times)
    pc.set_history(n, forecast, forecast.add(past, axis=0))
    pc.optimize(n, lasting(persistence="history"))
    learnt = re.search(r"persistence of ([\d.]+),", str(pc.replay(n, draws=10)))[1]
    assert float(learnt) == pytest.approx(0.8, abs=0.03)
    assert coverage(*held(n, "town")).min() > 0.98


def test_the_bare_hook_refuses_unless_nothing_can_drain():
    with pytest.raises(pc.ChanceError, match=r"`persistence` finds .* pypsa_chance.optimize"):
        bare(town(2), LASTING)
    n = island(network(2), "town")
    bare(n, LASTING)
    assert n.generators_t.reserve_up.values == pytest.approx(23.2635, abs=1e-3)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: lasting(persistence=1), "at least 0 and below 1, or 'history'"),
        (lambda: lasting(persistence=True), "at least 0 and below 1"),
        (lambda: lasting(joint=True), "`persistence` cannot be combined with 'joint'"),
        (lambda: lasting(confidence=None, floor=5), "`persistence` needs a `confidence`"),
        (lambda: lasting(name="fast", response_time=5) + LASTING, "Leave it out of 'fast'"),
        (lambda: LASTING + lasting(direction="down", per="D"), "the same `per`"),
        (lambda: pc.optimize(town(2), lasting(confidence=1)), "below 1 with `persistence`"),
        (lambda: pc.optimize(town(24), lasting(confidence=1 - 1e-6)), "fewer snapshots at a time"),
    ],
)
def test_what_is_not_supported_is_refused(build, message):
    with pytest.raises(pc.ChanceError, match=message):
        build()
