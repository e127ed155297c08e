"""Uncertainty fitted from past forecasts and actuals, stored as a table of quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import (
    ChanceError,
    each_warning_once,
    listing,
    no_warnings,
    suggestion,
    warn,
)
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.history_details import Members, ZoneFit, write_details
from pypsa_chance.network.declare.history_warnings import warn_of_mismatch, warn_of_zones_apart
from pypsa_chance.network.declare.uncertainty import (
    FIELD,
    GROUP,
    HISTORY,
    OUTAGE,
    UNCERTAIN,
    Declared,
    refuse_to_split_history,
    write_distribution,
)
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.forecasts import open_capacity, scheduled, settled_capacity
from pypsa_chance.network.internals import restored_on_failure
from pypsa_chance.network.meta import entry_name
from pypsa_chance.probability.history.by_asset import AssetErrors
from pypsa_chance.probability.history.fit import KeptModels, fit_error_quantiles
from pypsa_chance.probability.history.screen import screen_history

# A stored forecast still matches if it differs only by the rounding of a file format.
_RELATIVE_ROUNDING, _ROUNDING_MW = 1e-6, 1e-9


@dataclass(frozen=True)
class FittedHistory:
    """The fitted error of several assets together."""

    zone: int
    call: str  # shared by the zones of one `set_history`
    members: Members
    levels: np.ndarray
    values: np.ndarray  # (rows, levels), MW
    highest_confidence: float


def set_history(n: Network, forecast: pd.DataFrame, actual: pd.DataFrame) -> None:
    """Learn the uncertainty of loads and generators from their past forecasts and actuals.

    Each zone gets one distribution of its summed error for each snapshot, for the forecasts that
    the network holds now. For `line_limits` it also learns each asset's part in that sum, and how
    the assets and zones of one call depend on each other. Call `set_zones` first, and call this
    again when the forecasts or snapshots change. Impossible readings are left out, with a warning.

    Parameters
    ----------
    n : pypsa.Network
        The network, whose snapshots are dates and times. The fit is stored on it.
    forecast, actual : pandas.DataFrame
        Power in MW, indexed by the start of each interval. Both have the same columns, named after
        loads and generators. They need at least a week in common, and 7 / (1 - confidence) hours.

    Raises
    ------
    ChanceError
        If a column names no asset, the frames do not line up or differ in unit, the history is too
        short, or an asset is extendable or has an outage rate or a correlation. The network is
        then left as it was.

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
    """
    fit_history(n, forecast, actual)


def fit_history(
    n: Network, forecast: pd.DataFrame, actual: pd.DataFrame, kept: KeptModels | None = None
) -> None:
    """`set_history`, which goes on from the `kept` models if the history has only grown."""
    arrays = NetworkArrays(n)
    forecast, actual = (_by_name(frame) for frame in (forecast, actual))
    members = assets_named(arrays, forecast.columns.union(actual.columns, sort=False))
    if not isinstance(arrays.timesteps, pd.DatetimeIndex):
        raise ChanceError(
            "Errors from history depend on the time of day, so the snapshots must be dates and "
            f"times, not {listing(arrays.timesteps, 2)}. Call n.set_snapshots first."
        )
    for frame, other, what in ((forecast, actual, "actual"), (actual, forecast, "forecast")):
        if len(missing := frame.columns.difference(other.columns)):
            raise ChanceError(f"`{what}` has no column {listing(missing)}. Both need the same.")
    refuse_to_split_history(arrays, members)
    _refuse_other_declarations(arrays, members)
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
        forecast, actual = _screened(arrays, members, forecast, actual)
        fits = {}
        for zone in np.unique(np.concatenate(list(zone_of.values()))):
            inside = {c: names[zone_of[c] == zone] for c, names in members.items()}
            inside = {c: names for c, names in inside.items() if len(names)}
            fits[zones.names[zone]] = _fit_zone(arrays, inside, forecast, actual, kept)
        warn_of_zones_apart({name: fit.scores for name, fit in fits.items()})
        write_details(arrays, list(fits.values()))


def read_histories(
    arrays: NetworkArrays, zones: Zones, declared: Sequence[Declared]
) -> list[FittedHistory]:
    """The stored fits, refused if the network is no longer the one they were made for."""
    fitted = [found for found in declared if found.kind == HISTORY]
    histories = [
        _read_history(arrays, zones, [found for found in fitted if found.key == key])
        for key in sorted({found.key for found in fitted})
    ]
    # One call fits each zone on its own. If two of those zones have been joined, their fits would
    # be added as independent errors, which they need not be.
    if len({(history.zone, history.call) for history in histories}) < len(histories):
        raise ChanceError(
            "Zones have been joined since history was fitted. Call set_history again."
        )
    return histories


def _read_history(arrays: NetworkArrays, zones: Zones, parts: list[Declared]) -> FittedHistory:
    settings = parts[0].settings
    members = {part.component: part.names for part in parts}
    everyone = listing(name for names in members.values() for name in names)
    zone = np.unique(np.concatenate([zones.of(arrays, c, names) for c, names in members.items()]))
    if sum(map(len, members.values())) != settings["assets"] or len(zone) > 1 or zone[0] < 0:
        raise ChanceError(
            f"Assets or zones have changed since the history of {everyone} was fitted. Call "
            "set_history again."
        )
    _refuse_other_declarations(arrays, members)
    for component, names in members.items():
        then = arrays.values(component, FIELD + "forecast", names)
        now = _forecasts(arrays, component, names)
        changed = ~np.isclose(now, then, rtol=_RELATIVE_ROUNDING, atol=_ROUNDING_MW)
        if changed.any():
            raise ChanceError(
                f"The forecast of {arrays.locator(component, names)(changed)} is not the one "
                "that its history was fitted for. Call set_history again."
            )
    levels = np.array(settings["levels"])
    lowest = np.hstack([arrays.values(c, f"{FIELD}q0", names) for c, names in members.items()])
    if (added := np.isnan(lowest).all(axis=1)).any():
        raise ChanceError(
            f"The history of {everyone} was not fitted for "
            f"{arrays.row_label(int(np.argmax(added)))}. Call set_history again."
        )
    # The table is stored on one of the assets. The others hold zeros, so the sum finds it.
    values = [
        sum(arrays.result(c, f"{FIELD}q{i}", names).sum(axis=1) for c, names in members.items())
        for i in range(len(levels))
    ]
    table, highest = np.stack(values, axis=1), settings["highest_confidence"]
    return FittedHistory(int(zone[0]), settings["call"], members, levels, table, highest)


def _screened(
    arrays: NetworkArrays, members: Members, forecast: pd.DataFrame, actual: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the history with NaN for its impossible values, judged for all zones at once."""
    active: list[str] = []
    for component, names in members.items():
        active.extend(names[arrays.active(component, names).any(axis=0)])
    if not active:
        return forecast, actual  # `_fit_zone` refuses it.
    generators = members.get("Generator", pd.Index([]))
    capacity = dict(zip(generators, settled_capacity(arrays, generators).max(axis=0), strict=True))
    loads = members.get("Load", pd.Index([])).intersection(active)
    cleaned = screen_history(forecast[active], actual[active], loads, capacity)
    # The columns of inactive assets stay, without values: their names are part of the stored fit.
    return cleaned[0].reindex(columns=forecast.columns), cleaned[1].reindex(columns=actual.columns)


def _fit_zone(
    arrays: NetworkArrays,
    members: Members,
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    kept: KeptModels | None,
) -> ZoneFit:
    """Fit the errors of one zone's `members`, and store the quantiles of their sum."""
    planned = {c: _forecasts(arrays, c, names) for c, names in members.items()}
    columns = pd.Index([name for names in members.values() for name in names])
    target = pd.DataFrame(np.hstack(list(planned.values())), columns=columns)
    target.index = arrays.timesteps[np.arange(arrays.rows) % len(arrays.snapshots)]
    active = np.hstack([arrays.active(c, names) for c, names in members.items()])
    loads = members.get("Load", pd.Index([]))
    fits = []
    # Each scenario and investment period has its own forecasts and its own active assets.
    cases = pd.Series(range(arrays.rows)).groupby([arrays.scenario, arrays.period])
    for rows in cases.indices.values():
        used = columns[active[rows].any(axis=0)]
        if len(used):
            here = target.iloc[rows][used]
            own_loads = loads.intersection(used)
            fit = fit_error_quantiles(forecast[used], actual[used], own_loads, here, kept)
            fits.append((rows, fit))
    if not fits:
        raise ChanceError(f"None of {listing(columns)} is active. Drop these columns.")
    generators = members.get("Generator", pd.Index([]))
    capacity = pd.Series(settled_capacity(arrays, generators)[0], generators)
    in_service = columns[active.any(axis=0)]
    warn_of_mismatch(forecast, target[in_service], capacity)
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
        "assets": len(columns),
        "first_asset": columns[0],
        "call": entry_name("columns", sorted(forecast.columns)),
    }
    entry = {"kind": HISTORY, "settings": settings, "fields": ["forecast"]}
    for component, names in members.items():
        write_distribution(arrays, component, names, entry, {"forecast": planned[component]})
    for i in range(values.shape[1]):
        arrays.write(next(iter(members)), f"{FIELD}q{i}", columns[:1], values[:, [i]])
    assets = AssetErrors.joined([(rows, fit.assets) for rows, fit in fits], arrays.rows, columns)
    return ZoneFit(members, assets, last.scores)


def _forecasts(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """Return the MW that the network schedules for these assets, (rows, assets)."""
    usual_sign = 1 if component == "Generator" else -1
    scaled = (arrays.static(component, "sign", names) != usual_sign).any(axis=0)
    if scaled.any():
        raise ChanceError(
            f"{component} {listing(names[scaled])} has an unusual `sign`, and history is in MW of "
            "supply or demand. Restate the asset without it."
        )
    if component == "Load":
        return scheduled(arrays, component, names, None)
    if (unknown := open_capacity(arrays, names)).any():
        raise ChanceError(
            f"Generator {listing(names[unknown])} is extendable, and history does not say how its "
            "error grows with capacity. Fix its capacity, or declare "
            "Empirical(errors, relative_to='capacity')."
        )
    return scheduled(arrays, component, names, settled_capacity(arrays, names))


def _by_name(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame, pd.Series) and frame.name is not None:
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame) or frame.columns.empty:
        raise ChanceError("History is two DataFrames whose columns name loads and generators.")
    return frame.rename(columns=str)


def assets_named(arrays: NetworkArrays, columns: pd.Index) -> Members:
    """Return the loads and generators that `columns` name. Each must name exactly one."""
    known = {component: arrays.assets(component).index for component in UNCERTAIN}
    everything = known["Load"].append(known["Generator"])
    if len(unknown := columns.difference(everything)):
        raise ChanceError(
            f"The column {unknown[0]!r} names no Load or Generator. "
            f"{suggestion(unknown[0], everything)}"
        )
    if len(both := columns.intersection(everything[everything.duplicated()])):
        raise ChanceError(f"{listing(both)} names both a Load and a Generator. Rename one.")
    found = {c: names.intersection(columns).sort_values() for c, names in known.items()}
    return {component: names for component, names in found.items() if len(names)}


def _refuse_other_declarations(arrays: NetworkArrays, members: Members) -> None:
    for component, names in members.items():
        twice = arrays.flags(component, OUTAGE, names) | (
            arrays.labels(component, GROUP)[names] != ""
        )
        if twice.any():
            raise ChanceError(
                f"{component} {listing(names[twice])} has an outage rate or a correlation, and "
                "history already holds both. Call remove_uncertainty, then set_history."
            )
