"""The backtest: no look-ahead, its scores, and coverage on days it has not seen."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from history_cases import generated, germany, rts_wind, with_gaps
from matplotlib.figure import Figure
from scipy import stats

import pypsa_chance as pc
from pypsa_chance.probability.history.fit import fit_error_quantiles
from pypsa_chance.probability.history.normal_scores import quantile_at
from pypsa_chance.studies.backtest_scores import coverage_interval, summarise

START = "2023-01-16"


def run(forecast, actual, **options):
    defaults = {"loads": ["load"], "confidence": 0.95, "start": START, "direction": "both"}
    return pc.backtest(forecast, actual, **defaults | options)


@pytest.fixture(scope="module")
def month():
    return generated(30)


@pytest.fixture(scope="module")
def result(month):
    return run(*month)


def gappy_and_local():
    forecast, actual = (frame.tz_localize("Asia/Kolkata") for frame in generated(40))
    forecast, actual = with_gaps(forecast, actual)
    return forecast.drop(forecast.loc["2023-01-19 04:00":"2023-01-19 15:00"].index), actual


def steps_across_noon():
    forecast, actual = generated(45)
    return forecast[1::3], actual


@pytest.mark.parametrize(
    ("history", "start", "days"),
    [
        (generated(30), START, [START, "2023-01-30"]),
        (gappy_and_local(), START, ["2023-01-19", "2023-02-04", "2023-02-09"]),
        (steps_across_noon(), "2023-02-01", ["2023-02-10"]),
        ([frame[["solar"]] for frame in generated(20, per_hour=4)], START, ["2023-01-19"]),
    ],
)
def test_each_day_is_what_the_fit_gives_at_noon_the_day_before(history, start, days):
    forecast, actual = history
    loads = forecast.columns.intersection(["load"])
    table = run(forecast, actual, loads=loads, start=start, confidence=0.93).table
    for day in days:
        noon = pd.Timestamp(day, tz=actual.index.tz) - pd.Timedelta(hours=12)
        target = forecast.loc[day].tz_localize(None)
        for forecasts in forecast, forecast[forecast.index < noon]:
            fit = fit_error_quantiles(forecasts, actual[actual.index < noon], loads, target)
            expected = quantile_at(fit.levels, fit.values, [0.93, 0.07]) * [1, -1]
            found = table.loc[day, ["requirement", "requirement_down"]].to_numpy()
            assert found == pytest.approx(np.maximum(expected, 0), abs=1e-8)


@pytest.mark.parametrize(
    ("changed", "last_same"), [("12:00", "2023-01-21"), ("11:00", "2023-01-20")]
)
def test_actuals_count_from_the_next_noon_and_never_earlier(month, result, changed, last_same):
    forecast, actual = month[0], month[1].copy()
    actual.loc[f"2023-01-20 {changed}" :, "load"] += 300
    same = run(forecast, actual).table["requirement"] == result.table["requirement"]
    assert same[:last_same].all()
    assert not same[same[:last_same].size :][:24].all()


def test_the_table_and_the_baselines(month, result):
    forecast, actual = month
    errors = (actual - forecast) * [1, -1, -1]
    past, table = errors[:"2023-01-15"], result.table
    assert table.index.equals(forecast[START:].index)
    assert np.allclose(table["error"], errors[START:].sum(axis=1))
    assert (table["covered_down"] == (-table["error"] <= table["requirement_down"])).all()
    assert np.allclose(table["fixed_quantile"], past.sum(axis=1).quantile(0.95))
    assert np.allclose(table["fixed_quantile_down"], -past.sum(axis=1).quantile(0.05))
    normal = stats.norm(past.mean().sum(), np.sqrt(past.var().sum()))
    assert np.allclose(table["independent_normals"], normal.ppf(0.95))
    assert np.allclose(table["percent_rule"], forecast[START:] @ [0.03, 0.05, 0.05])
    assert run(*month, direction="down").table["requirement"].equals(table["requirement_down"])


def test_a_gap_has_a_requirement_but_no_score(month):
    forecast, actual = month
    gaps = forecast["2023-01-20 03:00":"2023-01-20 07:00"].index
    found = run(forecast, actual.drop(gaps), start=None)
    assert found.left_out == 5
    assert found.table.index[0] == pd.Timestamp("2023-01-15")
    assert found.table.loc[gaps, "covered"].isna().all()
    assert found.table.loc[gaps, "requirement"].gt(0).all()
    assert found.summary.loc[("up", "history"), "coverage"] == found.table["covered"].mean()


def test_an_impossible_reading_is_a_gap_with_a_warning(month):
    forecast, actual = month
    glitch = actual.index == "2023-01-18 09:00"
    with pytest.warns(pc.ChanceWarning, match="'wind' is -9999 at 2023-01-18 09:00"):
        found = run(forecast, actual.assign(wind=actual["wind"].mask(glitch, -9999)))
    assert found.left_out == 1
    assert found.table.equals(run(forecast, actual[~glitch]).table)


def test_a_history_that_turns_to_quarter_hours_is_scored_at_each_step():
    frames = (
        pd.concat([frame[:"2023-01-20"].resample("h").mean(), frame["2023-01-21":]])
        for frame in generated(30, per_hour=4)
    )
    found = run(*frames)
    assert found.left_out == 0
    assert found.table["covered"].count() == 5 * 24 + 10 * 96
    assert found.table["covered"].mean() == pytest.approx(0.95, abs=0.04)


def test_scores_by_hand():
    error = pd.Series([1.0, 5, np.nan, -4, 9], pd.date_range("2024", periods=5, freq="h"))
    held = pd.DataFrame({"rule": 3.0}, error.index)
    summary = summarise(error, {"up": held, "down": held}, 0.9)
    scores = summary.drop(columns=["coverage_low", "coverage_high"])
    assert list(scores.loc["up", "rule"]) == pytest.approx([0.5, 3, (0.9 + 7.2) / 4, 4, 6])
    assert list(scores.loc["down", "rule"]) == pytest.approx([0.75, 3, (2.4 + 0.9) / 4, 1, 1])


def test_the_interval_holds_the_true_coverage_when_misses_come_in_runs():
    rng, index = np.random.default_rng(0), pd.date_range("2024", periods=200 * 24, freq="h")
    intervals = np.array(
        [
            coverage_interval(pd.Series(np.repeat(rng.random(400) < 0.95, 12), index))
            for _ in range(200)
        ]
    )
    assert ((intervals[:, 0] < 0.95) & (intervals[:, 1] > 0.95)).mean() >= 0.92
    # As wide as for 400 independent trials, not for 4,800.
    assert np.diff(intervals).mean() == pytest.approx(3.92 * np.sqrt(0.0475 / 400), rel=0.2)


HARD_CASES = {
    "gaps": lambda: with_gaps(*generated(200, 1)),
    "bias and growth": lambda: generated(200, 2, bias=0.08, growth=1.5),
    "sudden drift": lambda: generated(200, 3, change=(100, 0.1, 2.0)),
    "quarter hours in kW": lambda: [frame * 1e-5 for frame in generated(150, 4, per_hour=4)],
    "load alone": lambda: [frame[["load"]] for frame in generated(200, 5, change=(100, 0, 2.0))],
}


def test_coverage_holds_after_six_weeks_of_history():
    coverage = pd.Series(dtype=float)
    for case, history in HARD_CASES.items():
        summary = run(*history(), start="2023-02-12").summary.loc["up"]
        assert summary["pinball_loss"].idxmin() == "history", case
        coverage[case] = summary.loc["history", "coverage"]
    # From seed to seed, coverage over these few months has a standard deviation of 0.007.
    assert coverage.between(0.925, 0.975).all(), coverage
    assert coverage.mean() == pytest.approx(0.95, abs=0.01)


def test_solar_is_covered_by_day_not_by_counting_the_nights():
    forecast, actual = (frame[["solar"]] for frame in generated(200, 6))
    table = run(forecast, actual, loads=[], start="2023-02-12").table
    by_day = forecast["solar"][table.index] > 0
    assert table["covered"][by_day].mean() == pytest.approx(0.95, abs=0.012)
    assert not table["requirement"][~by_day].any()


def test_germany(public_data):
    summary = pc.backtest(**germany(public_data), confidence=0.99).summary
    ours, fixed = (summary.xs(name, level="method") for name in ("history", "fixed_quantile"))
    assert ours["coverage"].between(0.985, 0.995).all()
    assert (ours["pinball_loss"] < fixed["pinball_loss"]).all()
    assert ours.loc["up", "mean_requirement"] < 0.75 * fixed.loc["up", "mean_requirement"]


def test_rts_wind(public_data):
    summary = pc.backtest(**rts_wind(public_data), confidence=0.99).summary
    assert summary.xs("history", level="method")["coverage"].between(0.985, 0.995).all()
    assert summary.loc[("up", "history"), "pinball_loss"] < 7.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "For 95 %, write 0.95"),
        ({"confidence": 1}, "below 1"),
        ({"confidence": "high"}, "not 'high'"),
        ({"confidence": 0.99}, "348 usable time steps.*needs 700 \\(30 days"),
        ({"confidence": 0.999, "start": None}, "needs 7000"),
        ({"direction": "upward"}, "'up', 'down' or 'both'"),
        ({"start": "soon"}, "start must be a date"),
        ({"start": 2023}, "start must be a date"),
        ({"start": "2022-01-01"}, "0 usable time steps"),
        ({"start": "2024-01-01"}, "nothing to score"),
        ({"start": "2023-01-16 00:00+01:00"}, "start has a time zone"),
    ],
)
def test_bad_options_are_refused(month, options, message):
    with pytest.raises(pc.ChanceError, match=message):
        run(*month, **options)


def test_it_prints_and_keeps_names_as_text(month, capsys):
    frames = (frame.rename(columns={"wind": "<b>wind"}) for frame in month)
    found = run(*frames, progress=True)
    assert "15/15" in capsys.readouterr().err
    covered = found.summary.loc[("up", "history"), "coverage"]
    assert f"history model {int(10_000 * covered) / 100:.2f} %" in " ".join(repr(found).split())
    assert "&lt;b&gt;wind" in found._repr_html_()
    assert "<b>" not in found._repr_html_()


def test_a_small_system_reads_in_kilowatts(month):
    found = run(*(frame / 1e4 for frame in month))
    kilowatts = 1000 * found.summary.loc[("up", "history"), "mean_requirement"]
    row = next(line for line in repr(found).splitlines() if line.startswith("history model"))
    assert "Upward reserve in kW" in repr(found)
    assert float(row.split()[-4]) == pytest.approx(kilowatts, rel=0.02)
    error = found.plot_series(Figure().subplots()).lines[0].get_ydata()
    assert error == pytest.approx(1000 * found.table["error"].to_numpy(), nan_ok=True)


def test_plots_show_the_misses_and_the_coverage(result):
    figure, (left, right) = plt.subplots(ncols=2)
    assert result.plot_series(left) is left
    assert result.plot_calibration(right) is right
    figure.canvas.draw()
    lines = {line.get_label(): line for line in [*left.lines, *right.lines]}
    plt.close(figure)
    assert (
        len(lines["miss"].get_xdata()) == (~result.table[["covered", "covered_down"]]).sum().sum()
    )
    reached = dict(lines["history model, up"].get_xydata())
    assert reached[0.95] == pytest.approx(result.table["covered"].mean())
