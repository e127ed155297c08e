"""What a report says of reserve over lines. The grids are pairs of buses, worked out by hand."""

import pickle

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import NEEDED
from pages import words
from pairs import DEAR, OVER_LINES, network, pair
from scipy.stats import norm

import pypsa_chance as pc

SOFT = pc.ChanceReserves(0.95, line_limits=True, shortfall_cost=1000)


@pytest.fixture(scope="module")
def solved():
    """In `local` the reserve stands at the load, and in `relieved` the line is relieved for it."""
    n = network(2)
    pair(n, "local")
    pair(n, "relieved", local=DEAR)
    pair(n, "ample", s_nom=500)
    return n, pc.optimize(n, OVER_LINES)


@pytest.fixture(scope="module")
def without_lines():
    """All reserve stands behind the line, which leaves 0 MW in `full` and 10 MW in `tight`."""
    n = network()
    pair(n, "full")
    pair(n, "tight", s_nom=110)
    pair(n, "ample", s_nom=500)
    return pc.optimize(n, pc.ChanceReserves(0.95))


def test_the_confidence_comes_with_its_interval(solved):
    table = solved[1].table
    assert table["confidence"].to_numpy() == pytest.approx(0.95, abs=1e-3)
    assert (table["confidence_lower"] < table["confidence_upper"]).all()
    assert table["confidence"].between(table["confidence_lower"], table["confidence_upper"]).all()


def test_the_bound_is_the_optimum_where_one_row_describes_each_grid(solved):
    local, relieved, ample = 1600 + 5 * NEEDED, 1600 + (30 + 1) * NEEDED, 1000 + NEEDED
    assert solved[1].cost_bound == pytest.approx(2 * (local + relieved + ample))


def test_a_part_of_a_solve_has_no_bound(solved):
    n, _ = solved
    assert pc.report(n, n.snapshots[:1]).cost_bound is None


def test_each_bus_has_the_price_of_its_cheapest_reserve(solved):
    prices = solved[1].bus_prices
    assert prices[["local", "relieved", "ample"]].to_numpy() == pytest.approx(
        np.tile([5, 30 + 1, 1], (2, 1))
    )


def test_a_report_without_lines_claims_nothing_about_them(without_lines):
    assert without_lines.cost_bound is None
    assert without_lines.bottlenecks.empty
    assert "confidence_lower" not in without_lines.table
    assert without_lines.bus_prices.to_numpy() == pytest.approx(1)
    assert "Not checked lines inside a zone" in words(without_lines)


def test_monte_carlo_judges_a_schedule_over_lines_that_it_was_not_solved_for(without_lines):
    sampled = without_lines.monte_carlo(400_000, line_limits=True).droplevel("snapshot")
    room = pd.Series({"full": 0, "tight": 1, "ample": NEEDED / 10})[sampled.index]
    assert sampled["coverage"].to_numpy() == pytest.approx(norm.cdf(room), abs=0.003)
    unserved = 10 * (norm.pdf(room) - room * norm.sf(room))
    assert sampled["expected_unserved"].to_numpy() == pytest.approx(unserved, rel=0.04)
    assert without_lines.monte_carlo()["coverage"].to_numpy() == pytest.approx(0.95, abs=0.003)


def test_monte_carlo_judges_as_solved_unless_it_is_told_otherwise(solved):
    report = solved[1]
    as_solved, forced, plate = (
        report.monte_carlo(20_000, line_limits=choice) for choice in (None, True, False)
    )
    pd.testing.assert_frame_equal(as_solved, forced)
    assert not as_solved.equals(plate)
    for sampled in as_solved, plate:
        assert sampled["coverage"].to_numpy() == pytest.approx(0.95, abs=0.006)
    with pytest.raises(pc.ChanceError, match="must be True, False or None, not 'yes'"):
        report.monte_carlo(line_limits="yes")


def test_the_figures_survive_a_file_and_a_pickle(solved, tmp_path):
    n, report = solved
    n.export_to_netcdf(tmp_path / "solved.nc")
    for again in (
        pc.report(pypsa.Network(tmp_path / "solved.nc")),
        pickle.loads(pickle.dumps(report)),
    ):
        assert again.cost_bound == pytest.approx(report.cost_bound)
        for name in "table", "bus_prices", "bottlenecks":
            pd.testing.assert_frame_equal(
                getattr(again, name), getattr(report, name), check_index_type=False
            )
        assert again.monte_carlo(500).to_numpy() == pytest.approx(
            report.monte_carlo(500).to_numpy()
        )
