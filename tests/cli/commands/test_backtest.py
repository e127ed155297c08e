"""`backtest`, and the lining up of downloads that it shares with [history]."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_chance as pc
from pypsa_chance.cli.main import main
from pypsa_chance.config.columns import Side
from pypsa_chance.config.data_file import Source
from pypsa_chance.files.tabular.units import matching

TIMES = pd.date_range("2030-01-01", periods=40 * 24, freq="h", name="time")
NOISE = np.random.default_rng(0).normal(size=(2, len(TIMES))).round(2)
PAIRS = "backtest f1.csv a1.csv --also f2.csv a2.csv --confidence 0.9 --start 2030-02-07"


@pytest.fixture
def downloads(run):
    for name, columns in {
        "f1": {"Load [MWh] calculated": 100.0, "Residual [MWh]": 80.0},
        "a1": {"load [MWh] original": 100 + 5 * NOISE[0], "Residual [MWh]": 80.0, "Pumps": 1.0},
        "f2": {"Wind (MW)": 20.0},
        "a2": {"Windkraft": 20 + 2 * NOISE[1]},
    }.items():
        pd.DataFrame(columns, TIMES).to_csv(f"{name}.csv")


def side(**frames):
    sources = [Source(Path(name)) for name in frames]
    return Side("actual", sources, lambda source: frames[source.path.name])


def test_columns_come_from_several_files_under_differing_headers(run, downloads):
    done = run(f"{PAIRS} --loads load --supply Wind=Windkraft --out out")
    assert done.code == 0
    assert "3/3" in done.err
    assert "Loads: 'Load'. Supply: 'Wind'." in done.out
    assert max(map(len, done.out.splitlines())) <= 80
    error = pd.read_csv("out/backtest.csv")["error"].to_numpy()
    assert error == pytest.approx((5 * NOISE[0] - 2 * NOISE[1])[-72:])
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--loads load", "--supply. Both have 'Load', 'Residual'"),
        ("--loads laod --supply", "Did you mean 'Load'"),
        ("--loads load --supply Load", "chosen twice"),
        ("--supply Wind", "No actual file has a column 'Wind'"),
        ("--start 07.02.2030", "such as 2025-01-31"),
    ],
)
def test_columns_are_never_guessed(run, downloads, flags, message):
    done = run(f"{PAIRS} {flags}")
    assert done.code == 1
    assert message in done.err


def test_an_ambiguous_file_names_the_flag_that_settles_it(run):
    Path("a.csv").write_text("time,wind\n01/02/2030 00:00,1\n01/02/2030 01:00,2\n")
    assert "--dayfirst if the day comes first, or --no-dayfirst" in run("backtest a.csv a.csv").err
    assert "Too little history" in run("backtest a.csv a.csv --no-dayfirst").err


def test_energy_in_quarter_hours_becomes_hourly_power():
    quarters = pd.date_range("2030-01-01", periods=8, freq="15min")
    files = side(
        fine=pd.DataFrame({"wind [MWh]": [1, 2, 3, 4, 1, np.nan, 1, 1]}, quarters),
        coarse=pd.DataFrame({"sun": [5.0, 6.0]}, TIMES[:2]),
    )
    with pytest.warns(pc.ChanceWarning, match="MWh per 15 min"):
        total = files.frame({"both": ["wind", "sun"]})["both"]
    assert total.tolist() == pytest.approx([10 + 5, np.nan], nan_ok=True)


def test_a_header_matches_whatever_its_case_spaces_and_unit():
    headers = ["Grid load [MWh] original", "Grid load incl. pumps [MWh]", "Grid load (north)"]
    assert matching("grid\N{NO-BREAK SPACE}load", headers) == headers[:1]


def test_files_may_add_times_but_not_contradict_each_other():
    early, late = (pd.DataFrame({"wind": [1.0, 2, 3]}, TIMES[at : at + 3]) for at in (0, 2))
    assert side(a=early, b=late + 2).frame({"w": ["wind"]})["w"].tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(pc.ChanceError, match="different values for 'wind' at 2030-01-01 02:00"):
        side(a=early, b=late).frame({"w": ["wind"]})


@pytest.fixture
def lined_up(run, monkeypatch):
    """Run `backtest` up to the fit, and return what it would fit: forecasts, actuals and loads."""

    class HandedOverError(Exception):
        pass

    def hand_over(forecast, actual, loads, *_, **__):
        raise HandedOverError(forecast, actual, loads)

    def line_up(*arguments):
        with monkeypatch.context() as patch, pytest.raises(HandedOverError) as raised:
            patch.setattr("pypsa_chance.cli.commands.backtest.backtest", hand_over)
            main(["backtest", *arguments])
        return raised.value.args

    return line_up


def save(name, columns, times=TIMES[:4]):
    pd.DataFrame(columns, times).to_csv(name)


@pytest.mark.parametrize(
    ("forecast", "actual"),
    [
        ("forecast", "measured"),
        ("Day-ahead Total Load Forecast [MW] - BZN|XY", "Actual Total Load [MW] - BZN|XY"),
        ("Load [MW] day-ahead", "Load [MW] metered"),
    ],
)
def test_the_actuals_of_a_file_with_both_sides_are_no_forecast(lined_up, forecast, actual):
    save("both.csv", {forecast: 100.0, actual: [101, 99, 102, 98]})
    forecasts, actuals, loads = lined_up("both.csv", "both.csv", "--loads", f"{forecast}={actual}")
    assert forecasts.to_dict("list") == {loads[0]: [100] * 4}
    assert actuals.to_dict("list") == {loads[0]: [101, 99, 102, 98]}


@pytest.mark.parametrize("second", ["both.csv", "copy.csv"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "compared with itself"),
        ("--loads plan=metered", "'wind', 'wind_metered' would be compared with itself"),
        ("--loads plan=metered --supply metered", "'metered' holds the actuals of 'plan'"),
        ("--loads plan=metered --supply metered=wind", "'metered' holds the actuals of 'plan'"),
    ],
)
def test_no_column_of_a_file_with_both_sides_is_taken_for_both(run, second, flags, message):
    for name in ("both.csv", "copy.csv"):
        save(name, {"plan": 9.0, "metered": [8, 9, 10, 9], "wind": 2.0, "wind_metered": 3.0})
    done = run(f"backtest both.csv {second} {flags}")
    assert done.code == 1
    assert message in done.err


def test_a_pair_of_names_leaves_the_other_columns_as_supply(lined_up):
    save("f.csv", {"plan": 9.0, "Wind [MW] north": 2.0, "Wind [MW] south": 4.0})
    save("a.csv", {"metered": 8.0, "Wind [MW] north": 3.0, "Wind [MW] south": 5.0})
    forecasts, actuals, loads = lined_up("f.csv", "a.csv", "--loads", "plan=metered")
    assert loads == ["plan"]
    assert (forecasts.iloc[0].tolist(), actuals.iloc[0].tolist()) == ([9, 2, 4], [8, 3, 5])


@pytest.mark.parametrize(
    ("header", "value"),
    [("town_kw", 2e3), ("Town (GW)", 2e-3), ("town\n,W", 2e6), ("town kWh", 500)],
)
def test_each_side_is_converted_by_its_own_unit(lined_up, capfd, header, value):
    save("f.csv", {"town": 2.5})
    quarters = pd.date_range(TIMES[0], periods=16, freq="15min")
    Path("a.csv").write_text(f"time,{header}\n" + "".join(f"{t},{value}\n" for t in quarters))
    forecasts, actuals, _ = lined_up("f.csv", "a.csv", "--loads", "town")
    assert forecasts["town"].tolist() == [2.5] * 4
    assert actuals["town"].tolist() == pytest.approx([2] * 16)
    assert "a.csv is in" in capfd.readouterr().err


def test_a_header_with_a_bare_unit_is_still_a_name(lined_up):
    save("f.csv", {"town_kw": 2000.0, "pv_W": 1e6})
    save("a.csv", {"town_kw": 3000.0, "pv_W": 2e6})
    _, actuals, loads = lined_up("f.csv", "a.csv", "--loads", "town_kw", "--supply", "pv_W")
    assert (actuals.iloc[0].to_dict(), loads) == ({"town": 3, "pv": 2}, ["town"])


@pytest.mark.parametrize("factor", [1e3, 1e-3, 1e6])
def test_sides_that_differ_a_thousandfold_are_refused(run, factor):
    save("f.csv", {"town": 100.0, "sun": 0.0})
    save("a.csv", {"town": factor * np.array([90, 110, 95, 100]), "sun": 1.0})
    done = run("backtest f.csv a.csv --loads town")
    assert done.code == 1
    assert "'town' averages 100 MW in the forecasts" in done.err


def test_flags_say_which_column_holds_the_times_and_what_they_mark(run, lined_up):
    hour = pd.Timedelta(hours=1)
    save("f.csv", {"second": TIMES[24:28] + hour, "wind": [1, 2, 3, 4]})
    save("a.csv", {"wind": [5, 6, 7, 8]}, TIMES[24:28] + hour)
    assert "with --time-column." in run("backtest f.csv a.csv").err
    flags = "--time-column second --time-column time --stamps end"
    forecasts, actuals, _ = lined_up("f.csv", "a.csv", *flags.split())
    assert list(forecasts.index) == list(actuals.index) == list(TIMES[24:28])


def test_a_zone_on_one_side_only_names_the_flag(run):
    save("f.csv", {"wind": 1.0}, TIMES[:4].tz_localize("UTC"))
    save("a.csv", {"wind": 2.0})
    assert "a.csv have none. Name the zone of the latter with --timezone" in (
        run("backtest f.csv a.csv").err
    )


CHANGING = TIMES[:3].append(pd.date_range(TIMES[3], periods=8, freq="15min"))


def test_energy_is_divided_by_each_intervals_own_length():
    files = side(a=pd.DataFrame({"wind [MWh]": [8, 8, 8, *[2] * 8]}, CHANGING))
    with pytest.warns(pc.ChanceWarning, match="MWh per 60 or 15 min.*by 1 or 4"):
        assert files.frame({"wind": ["wind"]})["wind"].tolist() == [8] * 11


def test_hourly_energy_beside_quarter_hours_is_not_multiplied_by_four():
    quarters = pd.date_range(TIMES[0], periods=12, freq="15min")
    files = side(a=pd.DataFrame({"wind [MWh]": [8, None, None, None] * 3}, quarters))
    assert files.frame({"wind": ["wind"]})["wind"].dropna().tolist() == [8] * 3


def test_a_column_whose_step_changes_is_averaged_to_the_others_without_loss():
    files = side(
        a=pd.DataFrame({"wind": [1, 2, 3, 3, 4, 4, 5, 5, 5, 5, 5]}, CHANGING),
        b=pd.DataFrame({"sun": 10.0}, TIMES[:5]),
    )
    assert files.frame({"both": ["wind", "sun"]})["both"].tolist() == [11, 12, 13, 14, 15]


def test_no_hour_is_left_out_where_the_actuals_change_their_step(run):
    hours, quarters = TIMES[:480], pd.date_range(TIMES[480], periods=4 * 480, freq="15min")
    power = 100 + 5 * NOISE[0]
    save("f.csv", {"town": 100.0}, TIMES)
    energy = np.append(power[:480], power[480:].repeat(4) / 4)
    save("a.csv", {"town [MWh]": energy}, hours.append(quarters))
    done = run("backtest f.csv a.csv --loads town --confidence 0.9 --start 2030-02-09 --out out")
    assert "24 time steps scored, 0 of the history left out" in done.words
    assert pd.read_csv("out/backtest.csv")["error"].to_numpy() == pytest.approx(power[-24:] - 100)


def test_the_german_downloads_line_up(run, public_data):
    forecast, actual = (
        sorted((public_data / "smard-de").glob(f"{what}*.csv")) for what in ("Forecasted", "Actual")
    )
    done = run(
        "backtest --start 2025-12-31",
        *(forecast[0], actual[0], "--also", forecast[1], actual[1], "--loads", "grid load"),
        *("--supply", "Wind offshore", "Wind onshore", "Photovoltaics"),
    )
    assert done.code == 0
    assert "24 time steps scored" in done.words
