"""What a report says of reserve over lines. The grids are pairs of buses, worked out by hand."""

import pickle
import socket

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import NEEDED, network
from matplotlib.collections import LineCollection, PatchCollection
from pages import Parsed, axes, legend, words
from pairs import DEAR, OVER_LINES, pair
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


def test_the_bottlenecks_are_the_lines_that_make_reserve_dear(solved):
    """Each is at its limit whenever load is shed, which is in 5 % of the draws."""
    found = solved[1].bottlenecks.droplevel(["product", "component"]).sort_index()
    assert found[["bus0", "snapshots"]].to_numpy().tolist() == [
        ["local far", 2],
        ["relieved far", 2],
    ]
    assert found[["mean", "peak"]].to_numpy() == pytest.approx(0.05, abs=0.004)


@pytest.fixture(scope="module")
def short():
    """The near plant has room for 10, 25 and 5 MW. Its bus has a name that looks like markup."""
    n = pair(network(3), "<b>$x", near={"p_nom": 30})
    n.loads_t.p_set["<b>$x"] = [100, 85, 105]
    n.buses["x"] = [0.0, 3.0]
    return pc.optimize(n, SOFT)


def test_the_head_names_each_hour_that_falls_short_with_its_true_figure(short):
    assert short.table["confidence"].to_numpy() == pytest.approx(
        [norm.cdf(1), 0.95, norm.cdf(0.5)], abs=1e-3
    )
    text = words(short)
    assert "in 2 of 3 snapshots: 69.14 % at 2030-01-01 02:00, 84.13 % at 2030-01-01 00:00." in text
    assert "missing at bus '<b>$x'" in text
    assert "Not checked outages of branches;" in text


def test_the_page_has_the_map_and_the_tables_and_keeps_names_as_text(short, tmp_path):
    short.to_html(tmp_path / "report.html")
    page = Parsed((tmp_path / "report.html").read_text("utf-8"))
    assert len(page.links) == 4  # the map, the schedule, the reserve and the error
    for shown in page, Parsed(short._repr_html_()):
        assert "b" not in shown.tags
        for heading in "Cost bound", "Bottlenecks, by probability", "Buses in MW":
            assert any(heading in text for text in shown.texts)


def drawn(ax, kind):
    return next(found for found in ax.collections if isinstance(found, kind))


def test_the_map_shows_one_snapshot_at_the_buses_coordinates_and_stays_offline(short, monkeypatch):
    monkeypatch.delattr(socket, "socket")
    ax = short.plot_map(short.table.index[0], axes())
    ax.figure.canvas.draw()
    circles = [path.get_extents() for path in drawn(ax, PatchCollection).get_paths()]
    far, near = sorted(circles, key=lambda circle: circle.x0)
    assert [far.intervalx.mean(), near.intervalx.mean()] == pytest.approx([0, 3])
    assert near.width > 3 * far.width
    held, missing, bottleneck = legend(ax)
    assert held.endswith("largest: 10 MW")
    assert missing.endswith("in all: 6.45 MW")
    assert bottleneck.endswith("widest: 16 %")


def test_a_map_without_coordinates_is_schematic(solved, without_lines):
    ax = solved[1].plot_map(ax=axes())
    assert "schematic" in ax.get_title("left")
    centres = {tuple(p.get_extents().min.round(3)) for p in drawn(ax, PatchCollection).get_paths()}
    assert len(centres) == 6
    assert (np.array(drawn(ax, LineCollection).get_linewidths()) > 1).sum() == 2
    assert "lines not checked" in without_lines.plot_map(ax=axes()).get_title("left")


def test_scenarios_count_by_their_probability():
    """The line is full in only one of them. In the other, the far plant's reserve will do."""
    n = pair(network(), "town")
    n.set_scenarios({"high": 0.25, "low": 0.75})
    n.loads.loc[("low", "town"), "p_set"] = 50
    report = pc.optimize(n, OVER_LINES)
    assert report.cost_bound == pytest.approx(0.25 * (1600 + 5 * NEEDED) + 0.75 * (500 + NEEDED))
    assert report.bus_prices["town"].tolist() == pytest.approx([5, 1])
    assert report.bottlenecks["mean"].item() == pytest.approx(0.25 * 0.05, rel=0.1)
    assert "bottleneck" not in " ".join(legend(report.plot_map(ax=axes(), scenario="low")))
    # The far plant holds the reserve of the second scenario, so the line carries its calls.
    coverage = pc.replay(n, draws=4000).table["coverage"]
    assert coverage.to_numpy() == pytest.approx(0.95, abs=0.012)
