"""Uncertainty fitted from past forecasts and actuals, stored as a table of quantiles."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pypsa_chance.errors import (
    ChanceError,
    each_warning_once,
    listing,
    no_warnings,
    warn,
)
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.columns import HISTORY_CAPACITY, HISTORY_NOMINAL
from pypsa_chance.network.declare.history.columns import HistoryColumns
from pypsa_chance.network.declare.history.details import Members, ZoneFit, write_details
from pypsa_chance.network.declare.history.stored import (
    history_forecasts,
    refuse_other_declarations,
    refuse_pinned,
)
from pypsa_chance.network.declare.history.warnings import warn_of_mismatch, warn_of_zones_apart
from pypsa_chance.network.declare.uncertainty import (
    FIELD,
    HISTORY,
    refuse_to_split_history,
    write_distribution,
)
from pypsa_chance.network.declare.zones import read_zones
from pypsa_chance.network.internals import restored_on_failure
from pypsa_chance.network.meta import entry_name
from pypsa_chance.probability.history.by_asset import AssetErrors
from pypsa_chance.probability.history.fit import KeptModels, fit_error_quantiles
from pypsa_chance.probability.history.readings.screen import screen_history


def set_history(
    n: Network,
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    *,
    capacity: Mapping[str, float] | pd.Series | None = None,
    assets: Mapping[str, Names] | None = None,
) -> None:
    """Learn the uncertainty of loads and generators from their past forecasts and actuals.

    Each zone gets one distribution of its summed error for each snapshot, for the forecasts that
    the network holds now. For `line_limits` it also learns each asset's part in that sum, and how
    the assets and zones of one call depend on each other. Call `set_zones` first, and call this
    again when the forecasts or snapshots change. Impossible readings are left out, with a warning.

    The error of an extendable generator grows in proportion to what is built, and so does that of
    any generator whose column is in `capacity` or `assets`. New plants thus err like the old ones.

    Parameters
    ----------
    n : pypsa.Network
        The network, whose snapshots are dates and times. The fit is stored on it.
    forecast, actual : pandas.DataFrame
        Power in MW, indexed by the start of each interval. Both have the same columns, named after
        loads and generators. They need at least a week in common, and 7 / (1 - confidence) hours.
    capacity : dict, optional
        For a column of generators, the MW that it was measured with. The default is their `p_nom`.
    assets : dict, optional
        For a column that serves several generators or several loads, such as a national series,
        their names. They err together, each by its share of their forecasts.

    Raises
    ------
    ChanceError
        If a column names no asset, the frames do not line up or differ in unit, the history is too
        short or exceeds its capacity, or an asset has an outage rate or a correlation. The network
        is then left as it was.

    See Also
    --------
    backtest : How the same method would have done on days that it had not seen.

    Examples
    --------
    The load has a normal error of 10 MW, so 90 % need about 1.28 * 10 MW.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> hours = pd.date_range("2025-01-01", "2025-03-31 23:00", freq="h")
    >>> forecast = pd.DataFrame({"town": 100.0}, hours)
    >>> actual = forecast + np.random.default_rng(0).normal(0, 10, forecast.shape)
    >>> n = pypsa.Network()
    >>> n.set_snapshots(pd.date_range("2025-04-01", periods=24, freq="h"))
    >>> _ = n.add("Bus", "bus")
    >>> _ = n.add("Load", "town", bus="bus", p_set=100)
    >>> pc.set_history(n, forecast, actual)
    >>> round(pc.requirement(n, 0.9).mean())
    13

    A series measured on 50 MW of wind serves two sites that are still to be built.

    >>> forecast["wind"] = np.random.default_rng(1).uniform(0, 50, len(hours))
    >>> actual["wind"] = forecast["wind"] * np.random.default_rng(2).normal(1, 0.1, len(hours))
    >>> sites = ["north", "south"]
    >>> _ = n.add("Generator", sites, bus="bus", p_nom_extendable=True, p_max_pu=[0.6, 0.4])
    >>> pc.set_history(n, forecast, actual, capacity={"wind": 50}, assets={"wind": sites})
    """
    fit_history(n, forecast, actual, capacity=capacity, assets=assets)


def fit_history(
    n: Network,
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    kept: KeptModels | None = None,
    *,
    capacity: Mapping[str, float] | pd.Series | None = None,
    assets: Mapping[str, Names] | None = None,
) -> None:
    """`set_history`, which goes on from the `kept` models if the history has only grown."""
    arrays = NetworkArrays(n)
    forecast, actual = (_by_name(frame) for frame in (forecast, actual))
    headers = forecast.columns.union(actual.columns, sort=False)
    columns = HistoryColumns(arrays, headers, capacity, assets)
    members = columns.members
    if not isinstance(arrays.timesteps, pd.DatetimeIndex):
        raise ChanceError(
            "Errors from history depend on the time of day, so the snapshots must be dates and "
            f"times, not {listing(arrays.timesteps, 2)}. Call n.set_snapshots first."
        )
    for frame, other, what in ((forecast, actual, "actual"), (actual, forecast, "forecast")):
        if len(missing := frame.columns.difference(other.columns)):
            raise ChanceError(f"`{what}` has no column {listing(missing)}. Both need the same.")
    refuse_to_split_history(arrays, members)
    refuse_other_declarations(arrays, members)
    refuse_pinned(arrays, columns.scaling)
    with restored_on_failure(n), each_warning_once():
        # Zones follow the declarations, so the assets are marked before the zones are read.
        for component, names in members.items():
            write_distribution(
                arrays, component, names, {"kind": HISTORY, "settings": {}, "fields": []}, {}
            )
        with no_warnings():
            zones = read_zones(arrays)
        zone_of = {c: zones.of(arrays, c, names) for c, names in members.items()}
        for component, names in members.items():
            if (zone_of[component] < 0).any():
                raise ChanceError(
                    f"{component} {listing(names[zone_of[component] < 0])} is outside every "
                    "reserve zone. Drop its column, or call set_zones first."
                )
        forecast, actual = _screened(arrays, columns, forecast, actual)
        columns.check_capacity(forecast)
        fits = {}
        for zone in np.unique(np.concatenate(list(zone_of.values()))):
            inside = {c: names[zone_of[c] == zone] for c, names in members.items()}
            inside = {c: names for c, names in inside.items() if len(names)}
            fits[zones.names[zone]] = _fit_zone(arrays, columns, inside, forecast, actual, kept)
        warn_of_zones_apart({name: fit.scores for name, fit in fits.items()})
        write_details(arrays, list(fits.values()))
        if len(plants := columns.nominal.index):
            arrays.write("Generator", HISTORY_CAPACITY, plants, columns.reference(plants))
        if len(scaling := columns.scaling):
            arrays.write("Generator", HISTORY_NOMINAL, scaling, columns.nominal[scaling].to_numpy())


def _screened(
    arrays: NetworkArrays, columns: HistoryColumns, forecast: pd.DataFrame, actual: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the history with NaN for its impossible values, judged for all zones at once."""
    in_service = {
        component: list(columns.column_of[arrays.in_service(component, names)].unique())
        for component, names in columns.members.items()
    }
    if not (active := [column for own in in_service.values() for column in own]):
        return forecast, actual  # `_fit_zone` refuses it.
    loads, capacity = in_service.get("Load", []), columns.measured.to_dict()
    cleaned = screen_history(forecast[active], actual[active], loads, capacity)
    # The columns of inactive assets stay, without values: their names are part of the stored fit.
    return cleaned[0].reindex(columns=forecast.columns), cleaned[1].reindex(columns=actual.columns)


def _fit_zone(
    arrays: NetworkArrays,
    columns: HistoryColumns,
    members: Members,
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    kept: KeptModels | None,
) -> ZoneFit:
    """Fit the errors of one zone's `members`, and store the quantiles of their sum."""
    plants = members.get("Generator", pd.Index([]))
    capacity = columns.reference(plants)
    planned = {c: history_forecasts(arrays, c, own, capacity) for c, own in members.items()}
    names = pd.Index([name for own in members.values() for name in own])
    column_of, by_asset = columns.column_of[names], np.hstack(list(planned.values()))
    at, headers = pd.factorize(column_of)
    times = arrays.timesteps[np.arange(arrays.rows) % len(arrays.snapshots)]
    target = pd.DataFrame(sum_by(by_asset, at, len(headers)), times, headers)
    active = np.hstack([arrays.active(c, own) for c, own in members.items()])
    loads = pd.Index(column_of[members.get("Load", pd.Index([]))].unique())
    fits = []
    # Each scenario and investment period has its own forecasts and its own active assets.
    cases = pd.Series(range(arrays.rows)).groupby([arrays.scenario, arrays.period])
    for rows in cases.indices.values():
        if len(factors := columns.factors(names[active[rows].any(axis=0)], rows)):
            used, here = factors.index, target.iloc[rows]
            past = forecast[used] * factors, actual[used] * factors
            fit = fit_error_quantiles(*past, loads.intersection(used), here[used], kept)
            fits.append((rows, fit))
    if not fits:
        raise ChanceError(f"None of {listing(names)} is active. Drop these columns.")
    factors = columns.factors(names[active.any(axis=0)], np.arange(arrays.rows))
    size = pd.Series(capacity[0], plants).groupby(column_of).sum()
    warn_of_mismatch(forecast[factors.index] * factors, target[factors.index], size)
    last = fits[-1][1]
    values = np.zeros((arrays.rows, len(last.levels)))
    for rows, fit in fits:
        values[rows] = fit.values
    if last.left_out:
        warn(f"{last.left_out} time steps of history have gaps and are left out of the fit.")
    settings = {
        "levels": last.levels.tolist(),
        "highest_confidence": float(min(fit.highest_confidence for _, fit in fits)),
        "observations": int(last.observations),
        "left_out": int(last.left_out),
        "assets": len(names),
        "first_asset": names[0],
        "call": entry_name("columns", sorted(forecast.columns)),
    }
    entry = {"kind": HISTORY, "settings": settings, "fields": ["forecast"]}
    for component, own in members.items():
        write_distribution(arrays, component, own, entry, {"forecast": planned[component]})
    for i in range(values.shape[1]):
        arrays.write(next(iter(members)), f"{FIELD}q{i}", names[:1], values[:, [i]])
    errors = AssetErrors.joined([(rows, fit.assets) for rows, fit in fits], arrays.rows, headers)
    return ZoneFit(members, errors, at, columns.shares(names, by_asset, active), last.scores)


def _by_name(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame, pd.Series) and frame.name is not None:
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame) or frame.columns.empty:
        raise ChanceError("History is two DataFrames whose columns name loads and generators.")
    return frame.rename(columns=str)
