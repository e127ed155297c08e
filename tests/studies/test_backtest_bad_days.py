"""The learnt reserve gets over bad days and wild readings, and still follows a lasting change."""

import pandas as pd
import pytest
from history_cases import generated, with_bad_days

import pypsa_chance as pc

EARLIER, CLUSTER = [20, 41, 63, 85], [110, 112, 113]


def alone(column, forecast, actual, confidence):
    """The backtest of one column from day 95, indexed by the day."""
    loads = [column] if column == "load" else []
    frames = forecast[[column]], actual[[column]]
    table = pc.backtest(*frames, loads, confidence, "2023-04-06", "both").table
    return table.set_axis((table.index - forecast.index[0]).days)


def accurate(seed):
    """A history whose ordinary errors are a quarter of the usual ones."""
    forecast, actual = generated(135, seed)
    return forecast, forecast + (actual - forecast) / 4


@pytest.mark.parametrize(
    ("column", "factor", "held"),
    [
        ("load", 1.06, "requirement"),
        ("load", 0.94, "requirement_down"),
        ("wind", 0.3, "requirement"),
        ("solar", 0.3, "requirement"),
        ("solar", 1.5, "requirement_down"),
    ],
)
def test_a_cluster_of_bad_days_is_not_counted_twice(column, factor, held):
    forecast, actual = accurate(31)
    actual.loc[(actual.index - actual.index[0]).days.isin(EARLIER + CLUSTER), column] *= factor
    table = alone(column, forecast, actual, 0.99)
    worst = (actual - forecast)[column].abs().max()
    assert table[held].max() < 1.4 * worst
    # Four days on, the other direction is back to the reserve that it had before.
    other = table["requirement_down" if held == "requirement" else "requirement"]
    assert other.loc[117:125].mean() < 1.6 * other.loc[100:109].mean()


def test_one_bad_day_leaves_little_trace():
    history = accurate(32)
    usual = alone("load", *history, 0.9)["requirement"]
    after = alone("load", *with_bad_days(*history, [110], load=150), 0.9)["requirement"]
    assert after.loc[113:125].mean() < 1.5 * usual.loc[113:125].mean()


def test_wild_readings_leave_little_trace():
    forecast, actual = accurate(33)
    usual = alone("load", forecast, actual, 0.99)
    actual.loc[pd.to_datetime(["2023-02-01 03:00", "2023-04-20 09:00"]), "load"] += [-900, 2500]
    with pytest.warns(pc.ChanceWarning, match="could be real"):
        after = alone("load", forecast, actual, 0.99)
    for held in "requirement", "requirement_down":
        assert (
            after[held].groupby(level=0).mean() < 1.3 * usual[held].groupby(level=0).mean()
        ).all()


@pytest.mark.parametrize("step", [40, -40, 300])
def test_a_lasting_bias_is_covered_within_days_and_then_held_tightly(step):
    table = alone("load", *with_bad_days(*accurate(34), range(105, 135), load=step), 0.95)
    suffix = "" if step > 0 else "_down"
    assert table.loc[109:115, f"covered{suffix}"].mean() > 0.9
    # The ordinary error has a deviation of 5.5 MW.
    assert table.loc[128:, f"requirement{suffix}"].mean() == pytest.approx(abs(step) + 9, rel=0.2)


@pytest.mark.parametrize("column", ["load", "wind", "solar"])
def test_a_lasting_rise_in_spread_is_followed_within_days(column):
    forecast, rough = generated(135, 35)
    actual = accurate(35)[1]
    actual["2023-04-16":] = rough["2023-04-16":]  # day 105
    held = ["requirement", "requirement_down"]
    found = alone(column, forecast, actual, 0.95).loc[110:118, held].to_numpy().mean()
    settled = alone(column, forecast, rough, 0.95).loc[110:118, held].to_numpy().mean()
    assert found == pytest.approx(settled, rel=0.35)
