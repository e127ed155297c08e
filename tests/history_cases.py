"""Histories of forecasts and actuals for the tests and the benchmark: generated and public."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import pypsa_chance as pc


def generated(days, seed=0, *, per_hour=1, growth=0.0, bias=0.0, change=(0, 0.0, 1.0)):
    """Forecasts and actuals of "load", "wind" and "solar" in MW, with errors that come in runs.

    `growth` is the renewables' by year. `bias` is the share by which load runs above its forecast
    and wind below. `change` is a day, a step in load from then as a share, and a factor on spread.
    """
    rng, steps = np.random.default_rng(seed), days * 24 * per_hour
    day = np.arange(steps) / 24 / per_hour

    def noise(hourly_memory):
        memory = hourly_memory ** (1 / per_hour)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(steps))

    changed = day >= change[0]
    step, spread = change[1] * changed, np.where(changed, change[2], 1.0)
    capacity, winter = (1 + growth) ** (day / 365), np.cos(2 * np.pi * day / 365)
    load = 1000 + 200 * np.sin(2 * np.pi * (day - 0.375)) + 100 * winter
    sun = np.maximum(-np.cos(2 * np.pi * day), 0).round(9) * (0.75 - 0.25 * winter)
    breeze, clearness = 1.3 * noise(0.97) - 0.7, noise(0.95) + 0.5
    index = pd.date_range("2023-01-01", periods=steps, freq=pd.Timedelta(hours=1) / per_hour)

    def frame(load, wind, solar):
        return pd.DataFrame(
            {"load": load, "wind": 600 * capacity * wind, "solar": 500 * capacity * sun * solar},
            index,
        )

    return frame(load, expit(breeze), expit(clearness)), frame(
        load * (1 + bias + step + 0.02 * spread * noise(0.85)),
        expit(breeze + 0.4 * spread * noise(0.85)) * (1 - bias),
        expit(clearness + 0.5 * spread * noise(0.8)),
    )


def with_gaps(forecast, actual, seed=0):
    """Lose 3 % of the readings, a fortnight of actuals, and three days of forecasts."""
    actual = actual.mask(np.random.default_rng(seed).random(actual.shape) < 0.03)
    day = (forecast.index - forecast.index[0]).days
    outage = int(0.6 * day[-1])
    return forecast[(day < 20) | (day >= 23)], actual[(day < outage) | (day >= outage + 14)]


def with_bad_days(forecast, actual, days, **megawatts):
    """Add so many MW to the actuals of some columns, on the days counted from the start."""
    bad = (actual.index - actual.index[0]).days.isin(days)
    return forecast, actual.assign(**{c: actual[c] + mw * bad for c, mw in megawatts.items()})


def germany(folder):
    """The arguments of `backtest` for Germany, tested on 2025."""

    def read(consumption, generation):
        paths = (folder / "smard-de" / f"{n}_2024_2025_Hour.csv" for n in (consumption, generation))
        frame = pd.concat([pc.read_timeseries(path) for path in paths], axis=1)
        frame = frame.rename(columns=lambda name: name.split(" [")[0])
        return frame[["grid load", "Wind offshore", "Wind onshore", "Photovoltaics"]]

    return {
        "forecast": read("Forecasted_consumption", "Forecasted_generation_Day-Ahead"),
        "actual": read("Actual_consumption", "Actual_generation"),
        "loads": ["grid load"],
        "start": "2025-01-01",
    }


def rts_wind(folder):
    """The arguments of `backtest` for the four wind farms of RTS-GMLC, tested from July."""
    wind = folder / "rts-gmlc" / "timeseries_data_files" / "WIND"
    return {
        "forecast": pc.read_timeseries(wind / "DAY_AHEAD_wind.csv"),
        "actual": pc.read_timeseries(wind / "REAL_TIME_wind.csv"),
        "loads": [],
        "start": "2020-07-01",
    }
