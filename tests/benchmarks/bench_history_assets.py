"""How well history covers single assets and weighted sums of them, and what many assets cost."""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from measure import quiet, timed
from scipy.stats import norm

import pypsa_chance as pc
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.probability.convolution.shared_sums import SharedSums
from pypsa_chance.probability.convolution.total import quantiles
from pypsa_chance.probability.distributions.sources import (
    Block,
    Correlation,
    Sources,
    quantile_curve,
)
from pypsa_chance.probability.history.by_asset import fit_asset_errors
from pypsa_chance.probability.history.data import read_history
from pypsa_chance.probability.history.dependence import fit_dependence, normal_scores
from pypsa_chance.probability.history.model import ErrorModel
from pypsa_chance.probability.history.readings.steps import DAY
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.sizing.system import ReserveSystem

sys.path.insert(0, str(Path(__file__).parents[1]))
from history_cases import germany, rts_wind

CONFIDENCES = np.array([0.95, 0.99])
DRAWS = 999  # The k-th smallest of them covers k / 1000 on average.
SUMS = 20


def day_by_day(case, zones):
    """Yield each day's forecasts, errors and models by direction, learnt by noon the day before."""
    forecast, actual = case["forecast"], case["actual"]
    histories = [
        read_history(forecast[own], actual[own], set(case["loads"]) & set(own)) for own in zones
    ]
    models = [ErrorModel(history) for history in histories]
    zone = np.repeat(np.arange(len(zones)), [len(own) for own in zones])
    days = histories[0].forecasts.day
    for day in np.unique(days[days >= pd.Timestamp(case["start"]).value // DAY]):
        tables, assets, errors, power = [], [], [], []
        for history, model in zip(histories, models, strict=True):
            model.learn_until(day)
            today = history.forecasts.day == day
            tables.append(model.predict(history.forecasts[today]))
            known = np.where(history.known_from[:, None] <= day, history.errors, np.nan)
            assets.append(
                fit_asset_errors(replace(history, errors=known), history.forecasts[today])
            )
            errors.append(history.errors[today])
            power.append(history.forecasts.power[today])
        joint = fit_dependence(assets, [normal_scores(model.residuals()) for model in models])
        ones, of_sums = np.ones((len(tables[0]), len(zones))), joint.loadings_of_sums
        block = Block(quantile_curve(QUANTILE_LEVELS, np.stack(tables, axis=1)), 0 * ones, ones)
        between = (Correlation(np.arange(len(zones)), of_sums @ of_sums.T),) * (len(zones) > 1)
        sums, bias = Sources(len(ones), (block,), between), np.hstack([a.bias for a in assets])
        spread = np.concatenate([a.spread for a in assets], axis=2) * joint.widening[:, None]
        active, shape = np.ones(bias.shape, bool), (joint.loadings, joint.degrees_of_freedom)
        up = SharedSums(sums, zone, active, bias, spread[0], *shape)
        down = SharedSums(sums.negated(), zone, active, -bias, spread[1], *shape)
        yield np.hstack(power), np.hstack(errors), (up, down)


def coverage(case, zones):
    """Coverage in % of each asset, and of sums whose weights are random, from 0 to 1."""
    names, rng = [name for own in zones for name in own], np.random.default_rng(0)
    # Bus prices behind a bottleneck are often exactly zero elsewhere, so a third of them are.
    random = rng.random((10 * SUMS, len(names))) * (rng.random((10 * SUMS, len(names))) > 1 / 3)
    weights = np.vstack([np.eye(len(names)), random[(random > 0).sum(axis=1) > 1][:SUMS]])
    ranks = np.round(CONFIDENCES * (DRAWS + 1)).astype(int) - 1
    covered, forecasts = [], []
    for power, errors, models in day_by_day(case, zones):
        for row in np.flatnonzero(np.isfinite(errors).all(axis=1)):
            forecasts.append(power[row])
            covered.append([])
            for sign, model in zip((1, -1), models, strict=True):
                drawn = np.partition(weights @ model.draw(row, DRAWS, rng).T, ranks, axis=1)
                reserve = np.maximum(drawn[:, ranks].T, 0)
                covered[-1].extend(sign * weights @ errors[row] <= reserve + 1e-9)
    covered, count = 100 * np.array(covered), len(names)
    of_sums = covered[:, :, count:].mean(axis=0)
    third = 3 * (pd.DataFrame(forecasts).rank(method="first").to_numpy() - 1) // len(forecasts)
    by_third = [
        covered[third[:, k] == i, :, k].mean(axis=0) for k in range(count) for i in range(3)
    ]
    table = dict(zip(names, covered[:, :, :count].mean(axis=0).T, strict=True)) | {
        "worst third of an asset's forecasts": np.min(by_third, axis=0),
        "random sums, mean": of_sums.mean(axis=1),
        "random sums, lowest": of_sums.min(axis=1),
    }
    return pd.DataFrame(table, [f"{p:.0%} {way}" for way in ("up", "down") for p in CONFIDENCES]).T


def many_assets(count=300, days=365):
    """Loads along a chain of buses, whose normal errors are the more alike the nearer they are."""
    rng, names = np.random.default_rng(0), [f"{k:03d}" for k in range(count)]
    place = np.sort(rng.uniform(0, 20, count))
    covariance = 25 * np.exp(-np.abs(place[:, None] - place))
    times = pd.date_range(end="2029-12-31 23:00", periods=24 * days, freq="h")
    forecast = pd.DataFrame(rng.uniform(80, 120, (len(times), count)), times, names)
    actual = forecast + rng.multivariate_normal(np.zeros(count), covariance, len(times))
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=24, freq="h"))
    n.add("Bus", names)
    n.add("Line", names[1:], bus0=names[:-1], bus1=names[1:], x=0.1, s_nom=100)
    n.add("Load", names, bus=names, p_set=forecast[-24:].set_axis(n.snapshots))
    seconds = []
    with timed(seconds):
        pc.set_history(n, forecast, actual)
    with timed(seconds):
        history = read_history(forecast, actual, names)
    with timed(seconds):
        fit_dependence([fit_asset_errors(history, history.forecasts[-24:])], [actual[names[0]]])
    print(f"{count} assets: set_history {seconds[0]:.1f} s, of which by asset {seconds[2]:.1f} s")

    system = ReserveSystem(n)
    errors = GridErrors(system.net_load, system.grids[0], "up")
    for width in (1, 3, 30, 150):
        first = rng.integers(0, count - width, (48, 1))
        weights = ((first <= np.arange(count)) & (np.arange(count) < first + width)).astype(float)
        with timed(seconds):
            found = quantiles(errors.weighted(np.arange(48) % 24, weights), 0.99)
        ratio = found / norm.ppf(0.99) / np.sqrt(((weights @ covariance) * weights).sum(axis=1))
        print(
            f"  99 % of {width} neighbours over the closed form: {ratio.mean():.2f} "
            f"({ratio.min():.2f} to {ratio.max():.2f}), {1000 * seconds[-1] / 48:.1f} ms each"
        )
    whole = file_size(n)
    for attribute in NetworkArrays(n).attributes("Load", "chance_history"):
        NetworkArrays(n).erase("Load", attribute)
    print(f"  netCDF of one day: {whole:.2f} MB, and {file_size(n):.2f} MB with the sum alone")


def file_size(n):
    with tempfile.TemporaryDirectory() as folder:
        n.export_to_netcdf(path := Path(folder) / "n.nc")
        return path.stat().st_size / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds smard-de and rts-gmlc")
    folder = parser.parse_args().data
    quiet()
    many_assets()
    if folder:
        de, rts = germany(folder), rts_wind(folder)
        farms = sorted(rts["forecast"])
        for title, case, zones in (
            ("Germany", de, [list(de["forecast"])]),
            ("RTS-GMLC", rts, [farms]),
            ("RTS-GMLC, with its areas as zones", rts, [farms[:1], farms[1:]]),
        ):
            print(f"{title}\n{coverage(case, zones).round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
