"""`persistence` on islands, against a battery that is followed by hand."""

import numpy as np
import pytest
from batteries import ENOUGH, LASTING, battery, coverage, held, island
from cases import network

import pypsa_chance as pc

QUANTILE = 23.2635  # MW at 0.99


@pytest.fixture(scope="module")
def solved():
    n = network(24)
    battery(island(n, "last"), "last")
    battery(island(n, "first"), "first", marginal_cost=29.9)
    battery(island(n, "ample"), "ample", mwh=1000)
    island(n, "halves")
    for name, cost in ("half a", 35), ("half b", 36):
        battery(n, name, "halves", mw=15, mwh=30, marginal_cost=cost)
    island(n, "links").add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=60, e_initial=60)
    n.add("Link", "charger", bus0="links", bus1="cells", p_nom=30)
    n.add("Link", "discharger", bus0="cells", bus1="links", p_nom=30, marginal_cost=35)
    pc.set_providers(n, "Link", ["charger", "discharger"], cost=0.5)
    report = pc.optimize(n, LASTING)
    return n, report, pc.replay(n, draws=40_000, seed=5)


def reserve_cost(report, *names):
    return report.providers["cost"].groupby("name").sum()[list(names)].sum()


def test_a_battery_that_is_called_last_lasts_for_little_more_than_the_best_even_split(solved):
    n, report, _ = solved
    assert coverage(*held(n, "last")).min() > ENOUGH
    costs = [
        24 * (5 * gas + 0.5 * stored)
        for gas in np.arange(12, 15, 0.5)
        for stored in (14, 18, 22)
        if coverage([gas] * 24, [stored] * 24).min() >= 0.99
    ]
    assert 0.9 * min(costs) < reserve_cost(report, "last gas", "last") < min(min(costs), 1750)


def test_a_battery_that_is_called_first_lasts_too(solved):
    n, report, _ = solved
    assert coverage(*held(n, "first"), gas_first=False).min() > ENOUGH
    # It drains sooner, but still does better than gas alone.
    cost = reserve_cost(report, "first gas", "first")
    assert reserve_cost(report, "last gas", "last") < cost < 0.9 * 24 * 5 * QUANTILE


def test_a_battery_that_cannot_run_out_holds_the_plain_quantile(solved):
    n, report, _ = solved
    assert held(n, "ample")[1] == pytest.approx(QUANTILE, abs=1e-3)
    assert report.table.xs("ample", level="zone")["confidence"].values == pytest.approx(0.99)


def test_two_halves_or_a_store_with_links_cost_what_one_battery_does(solved):
    _, report, _ = solved
    one = reserve_cost(report, "last gas", "last")
    assert reserve_cost(report, "halves gas", "half a", "half b") == pytest.approx(one, rel=0.04)
    assert reserve_cost(report, "links gas", "charger", "discharger") == pytest.approx(
        one, rel=0.04
    )


def test_a_replay_takes_the_persistence_and_meets_the_promise(solved):
    _, report, played = solved
    assert "persistence of 0.8" in str(played)
    assert played.table["coverage"].min() > ENOUGH
    assert played.table["promised"].tolist() == report.table["confidence"].tolist()


def test_the_report_gives_the_confidence_after_earlier_calls(solved):
    n, report, _ = solved
    table, by_hand = report.table.xs("last", level="zone"), coverage(*held(n, "last"))
    assert table["confidence"].values == pytest.approx(by_hand, abs=0.002)
    assert (table["confidence_upper"] - table["confidence_lower"]).max() < 0.003
    text = " ".join(str(report).split())
    assert "after earlier calls (sampled:" in text
    assert "!!" not in text and "calls of earlier snapshots" not in text
    # Firm reserve has the price of the gas that holds it.
    assert table["price"].iloc[5:].values == pytest.approx(5, rel=0.01)
