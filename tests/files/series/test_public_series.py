"""Published files, against pandas told the format of each."""

import numpy as np
import pandas as pd

from pypsa_chance.files.series.read import read_timeseries


def test_smard(public_data):
    paths = sorted((public_data / "smard-de").glob("*.csv"))
    assert paths
    for path in paths:
        is_german = path.name.startswith("Prognostizierte")
        decimal, thousands = ",." if is_german else ".,"
        raw = pd.read_csv(path, sep=";", decimal=decimal, thousands=thousands, na_values="-")
        start = "2023-01-01" if is_german else "2024-01-01"
        frame = read_timeseries(path)
        assert frame.index.equals(
            pd.date_range(start, periods=len(raw), freq="h", tz="Europe/Berlin")
        )
        assert list(frame) == list(raw)[2:]
        np.testing.assert_allclose(frame, raw.iloc[:, 2:], rtol=1e-14)


def test_rts_gmlc(public_data):
    paths = sorted((public_data / "rts-gmlc" / "timeseries_data_files").rglob("*.csv"))
    assert paths
    for path in paths:
        raw = pd.read_csv(path).drop(columns=["Year", "Month", "Day"])
        if "Period" in raw:
            raw = raw.drop(columns="Period")
        else:
            raw = pd.DataFrame({path.stem: raw.to_numpy().ravel()})
        freq = "5min" if path.name.startswith("REAL_TIME") else "h"
        frame = read_timeseries(path)
        assert frame.index.equals(pd.date_range("2020", "2021", freq=freq, inclusive="left"))
        assert list(frame) == list(raw)
        np.testing.assert_allclose(frame, raw, rtol=1e-14)


def test_ouessant(public_data):
    path = public_data / "ouessant" / "Ouessant_data_2016.csv"
    raw = pd.read_csv(path, skiprows=1, index_col=0, parse_dates=True)
    pd.testing.assert_frame_equal(read_timeseries(path), raw, check_names=False, rtol=1e-14)
