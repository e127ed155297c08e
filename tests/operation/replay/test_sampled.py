"""Sampled outcomes, against what the schedule promises and against closed forms."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cases import plant, store_with_links, town
from numpy.testing import assert_allclose
from scipy.stats import binom, multivariate_normal, norm

import pypsa_chance as pc
from pypsa_chance.assessment.playback import realisations as replay_errors
from pypsa_chance.assessment.playback.metrics import Metrics
from pypsa_chance.network.arrays import NetworkArrays

DRAWS = 20_000


def assert_within_interval(row, value):
    """Within the 95 % interval stretched to 99.9 %, since many figures are checked."""
    mean, stretch = row["replayed"], norm.ppf(0.9995) / norm.ppf(0.975)
    assert mean - stretch * (mean - row["lower"]) <= value <= mean + stretch * (row["upper"] - mean)
    assert row["upper"] - row["lower"] < 0.15 * value


def ample(hours=6):
    """Skewed errors, reserve at a price that varies, and a store that cannot run down."""
    n = town(hours, std=5.0)
    plant(n, "sun", 60, 0, p_max_pu=0.6)
    pc.set_uncertainty(n, "Generator", "sun", pc.Beta(std_pu=0.15))
    plant(n, "gas", 200, provides={"cost": pd.Series(np.linspace(1, 9, hours), n.snapshots)})
    store_with_links(n, 2000, 5, 1000, out_of=0.9)
    pc.set_providers(n, "Link", "discharger", cost=0.1)
    n.links.loc["discharger", "marginal_cost"] = 20
    return n


@pytest.mark.parametrize(
    ("options", "figure", "limit"),
    [
        ({"confidence": 0.9}, "shortfall_hours", 0.6),
        ({"confidence": 0.8, "joint": "product"}, "runs_without_shortfall", 0.8),
        ({"max_shortfall_hours": 0.4}, "shortfall_hours", 0.4),
        ({"max_unserved_energy": 3.0}, "unserved_energy", 3.0),
    ],
)
def test_independent_hours_and_ample_energy_meet_each_promise(options, figure, limit):
    n = ample()
    pc.optimize(n, pc.ChanceReserves(**options), prices=False)
    played = pc.replay(n, draws=DRAWS)
    assert (n.links_t.reserve_up["discharger"] > 4.9).all()
    assert played.summary.loc[figure, "promised"] == pytest.approx(limit, rel=0.05)
    for _, row in played.summary.drop(["cost", "drained"]).iterrows():
        assert_within_interval(row, row["promised"])
    covered = played.table["coverage"] * DRAWS
    low, high = binom.interval(0.9999, DRAWS, played.table["promised"])
    assert ((low <= covered) & (covered <= high)).all()


@pytest.fixture(scope="module")
def batteries():
    """Two islands in kW: one battery backs a single call, the other six calls in a row."""
    n = town(6, std=None)
    for name, calls in ("once", 1), ("six", 6):
        n.add("Bus", name)
        n.add("Load", name, bus=name, p_set=0.1)
        pc.set_uncertainty(n, "Load", name, pc.Normal(std=0.01))
        plant(n, name, 0.2, provides={"cost": 5}, bus=name)
        n.add("StorageUnit", name, bus=name, p_nom=0.02, state_of_charge_initial=0.02)
        n.storage_units.loc[name, "marginal_cost"] = 11
        pc.set_providers(n, "StorageUnit", name, cost=1, consecutive_calls=calls)
    plant(n, "grid", 200)
    pc.optimize(n, pc.ChanceReserves(0.95))
    return n


def test_energy_promised_six_times_fails_until_consecutive_calls_back_it(batteries):
    table = pc.replay(batteries, draws=DRAWS, persistence=0.9).table
    assert_allclose(table["promised"], 0.95, atol=1e-3)
    assert table.loc["once", "coverage"].iloc[0] == pytest.approx(0.95, abs=0.006)
    assert table.loc["once", "coverage"].iloc[-1] < 0.75
    assert_allclose(table.loc["six", "coverage"], 0.95, atol=0.006)


def test_a_seed_repeats_and_another_differs(batteries):
    first, again, other = (pc.replay(batteries, draws=50, seed=seed).table for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_small_systems_read_in_kilowatts(batteries):
    played = pc.replay(batteries, draws=200)
    kwh = 1000 * played.summary.loc["unserved_energy", "replayed"]
    for text in repr(played), played._repr_html_():
        assert "unserved energy (kWh)" in text
        assert f"{kwh:.3f}"[:3] in text
    replayed, promised = played.plot().lines
    assert_allclose(replayed.get_ydata(), 100 * (1 - played.table.loc["once", "coverage"]))
    assert_allclose(promised.get_ydata(), 5, atol=0.1)


def test_batches_bound_the_memory_and_keep_the_figures(batteries, monkeypatch):
    def measured():
        tracemalloc.start()
        summary = pc.replay(batteries, draws=100_000).summary
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return summary["replayed"], peak

    whole, whole_peak = measured()
    monkeypatch.setattr(replay_errors, "_VALUES_AT_ONCE", 60_000)
    batched, batched_peak = measured()
    assert_allclose(batched, whole, rtol=0.03)
    assert batched_peak < whole_peak / 3


def test_both_directions_and_several_products_with_a_plant_that_curtails():
    n = town(3, std=5.0)
    plant(n, "wind", 100, 0, {"cost": 1, "direction": "down"}, p_max_pu=0.5)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=12))
    plant(n, "gas", 200, provides={"cost": 2})
    fast = pc.ChanceReserves(0.6, name="fast", response_time=5)
    pc.optimize(n, fast + pc.ChanceReserves(0.9, "both"))
    played = pc.replay(n, draws=DRAWS, persistence=0.7)
    assert_allclose(
        played.table[["held", "held_down"]].iloc[0], norm.ppf(0.9) * np.array([13, 5]), 0.01
    )
    assert_within_interval(played.summary.loc["shortfall_hours"], 0.3)
    # A surplus of load needs no downward reserve when the wind falls short by more.
    covariance = [[25, 25], [25, 25 + 144]]
    both = multivariate_normal(cov=covariance).cdf([-5 * norm.ppf(0.9), 0])
    assert_within_interval(played.summary.loc["surplus_hours"], 3 * both)
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    clear = multivariate_normal(cov=0.7**lag, seed=0).cdf(np.full(3, norm.ppf(0.9)))
    assert_within_interval(played.summary.loc["runs_without_shortfall"], clear)


def test_scenarios_count_by_probability_and_each_period_starts_afresh():
    n = town(1, std=None)
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [1.0, 0.5]
    plant(n, "gas", 200)
    n.add(
        "StorageUnit",
        "battery",
        bus="grid",
        p_nom=10,
        marginal_cost=30,
        state_of_charge_initial=10,
        state_of_charge_initial_per_period=True,
    )
    n.set_scenarios({"calm": 0.75, "rough": 0.25})
    std = pd.DataFrame({("calm", "town"): 5.0, ("rough", "town"): 20.0}, n.snapshots)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=std))
    pc.set_providers(n, "StorageUnit", "battery", cost=1)
    report = pc.optimize(n, pc.ChanceReserves(floor=10), multi_investment_periods=True)
    played = pc.replay(n, draws=DRAWS, value_of_lost_load=100)

    def excess(mw):
        return sum(
            p * (s * norm.pdf(mw / s) - mw * norm.sf(mw / s)) for p, s in ((0.75, 5), (0.25, 20))
        )

    summary = played.summary
    assert_within_interval(
        summary.loc["shortfall_hours"], 2 * (0.75 * norm.sf(2) + 0.25 * norm.sf(0.5))
    )
    assert_within_interval(summary.loc["unserved_energy"], 2 * excess(10))
    promised = report.cost + 1.5 * 100 * excess(10)
    assert summary.loc["cost", "promised"] == pytest.approx(promised, rel=1e-3)
    assert_within_interval(summary.loc["cost"], promised + 1.5 * 30 * (excess(0) - excess(10)))
    assert played.table.index.equals(report.table.index)
    assert played.plot().get_title("right") == "scenario rough"
    with pytest.raises(pc.ChanceError, match="schedule for each of its scenarios"):
        pc.replay(n, pd.DataFrame({"town": 100.0}, n.snapshots))


@pytest.mark.parametrize("chance", [0.002, 0.02, 0.5])
def test_intervals_hold_the_truth_even_for_rare_events(chance):
    figures, rng = Metrics(NetworkArrays(town())), np.random.default_rng(0)
    misses = (rng.random((1000, 500)) < chance).astype(float)
    hours = np.array([figures.interval("shortfall_hours", draws) for draws in misses])
    days = np.array([figures.interval("days_without_shortfall", 1 - draws) for draws in misses])
    runs = np.array([figures.interval("runs_without_shortfall", draws) for draws in misses])
    for (low, high), truth in (hours.T, chance), (days.T, 1 - chance), (runs.T, chance):
        assert ((low <= truth) & (truth <= high)).mean() > 0.935
    assert np.mean(hours[:, 1] - hours[:, 0]) < 2 * 3.92 * np.sqrt(chance * (1 - chance) / 500)
