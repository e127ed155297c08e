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
from pypsa_chance.network.arrays import Network, Tables
from pypsa_chance.network.declare.history_warnings import warn_of_mismatch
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
from pypsa_chance.network.meta import entry_name, restored_on_failure
from pypsa_chance.probability.history.fit import fit_error_quantiles

Members = dict[str, pd.Index]


@dataclass(frozen=True)
class History:
    """The fitted error of several assets together."""

    zone: int
    call: str  # shared by the zones of one `set_history`
    members: Members
    levels: np.ndarray
    values: np.ndarray  # (rows, levels), MW
    highest_confidence: float


def set_history(n: Network, forecast: pd.DataFrame, actual: pd.DataFrame) -> None:
    """Fit uncertainty from past forecasts and actuals in MW, whose columns name the assets.

    Each zone gets one distribution for each snapshot, for the forecasts that the network holds
    now. Call `set_zones` first, and call this again when the forecasts or snapshots change.
    """
    tables = Tables(n)
    forecast, actual = (_by_name(frame) for frame in (forecast, actual))
    members = assets_named(tables, forecast.columns.union(actual.columns, sort=False))
    if not isinstance(tables.timesteps, pd.DatetimeIndex):
        raise ChanceError(
            "Errors from history depend on the time of day, so the snapshots must be dates and "
            f"times, not {listing(tables.timesteps, 2)}. Call n.set_snapshots first."
        )
    for frame, other, what in ((forecast, actual, "actual"), (actual, forecast, "forecast")):
        if len(missing := frame.columns.difference(other.columns)):
            raise ChanceError(f"`{what}` has no column {listing(missing)}. Both need the same.")
    refuse_to_split_history(tables, members)
    _refuse_other_declarations(tables, members)
    with restored_on_failure(n), each_warning_once():
        # Zones follow the declarations, so the assets are marked before the zones are read.
        for component, names in members.items():
            write_distribution(
                tables, component, names, {"kind": HISTORY, "settings": {}, "fields": []}, {}
            )
        with no_warnings():
            zones = read_zones(tables)
        zone_of = {c: zones.of(tables, c, names) for c, names in members.items()}
        for component, names in members.items():
            if (zone_of[component] < 0).any():
                raise ChanceError(
                    f"{component} {listing(names[zone_of[component] < 0])} is outside every "
                    "reserve zone. Drop its column, or call set_zones first."
                )
        for zone in np.unique(np.concatenate(list(zone_of.values()))):
            inside = {c: names[zone_of[c] == zone] for c, names in members.items()}
            _fit_zone(tables, {c: v for c, v in inside.items() if len(v)}, forecast, actual)


def read_histories(tables: Tables, zones: Zones, declared: Sequence[Declared]) -> list[History]:
    """The stored fits, refused if the network is no longer the one they were made for."""
    fitted = [found for found in declared if found.kind == HISTORY]
    histories = [
        _read_history(tables, zones, [found for found in fitted if found.key == key])
        for key in sorted({found.key for found in fitted})
    ]
    # Fits of one call that now share a zone would pass for independent, which they were not.
    if len({(history.zone, history.call) for history in histories}) < len(histories):
        raise ChanceError(
            "Zones have been joined since history was fitted. Call set_history again."
        )
    return histories


def _read_history(tables: Tables, zones: Zones, parts: list[Declared]) -> History:
    settings = parts[0].settings
    members = {part.component: part.names for part in parts}
    everyone = listing(name for names in members.values() for name in names)
    zone = np.unique(np.concatenate([zones.of(tables, c, names) for c, names in members.items()]))
    if sum(map(len, members.values())) != settings["assets"] or len(zone) > 1 or zone[0] < 0:
        raise ChanceError(
            f"Assets or zones have changed since the history of {everyone} was fitted. Call "
            "set_history again."
        )
    _refuse_other_declarations(tables, members)
    for component, names in members.items():
        then = tables.values(component, FIELD + "forecast", names)
        changed = ~np.isclose(_forecasts(tables, component, names), then, rtol=1e-6, atol=1e-9)
        if changed.any():
            raise ChanceError(
                f"The forecast of {tables.locator(component, names)(changed)} is not the one "
                "that its history was fitted for. Call set_history again."
            )
    levels = np.array(settings["levels"])
    # One of the assets holds the table.
    values = [
        sum(tables.result(c, f"{FIELD}q{i}", names).sum(axis=1) for c, names in members.items())
        for i in range(len(levels))
    ]
    table, highest = np.stack(values, axis=1), settings["highest_confidence"]
    return History(int(zone[0]), settings["call"], members, levels, table, highest)


def _fit_zone(
    tables: Tables, members: Members, forecast: pd.DataFrame, actual: pd.DataFrame
) -> None:
    planned = {c: _forecasts(tables, c, names) for c, names in members.items()}
    columns = pd.Index([name for names in members.values() for name in names])
    target = pd.DataFrame(np.hstack(list(planned.values())), columns=columns)
    target.index = tables.timesteps[np.arange(tables.rows) % len(tables.snapshots)]
    active = np.hstack([tables.active(c, names) for c, names in members.items()])
    loads = members.get("Load", pd.Index([]))
    fits = []
    cases = pd.Series(range(tables.rows)).groupby([tables.scenario, tables.period])
    for rows in cases.indices.values():
        used = columns[active[rows].any(axis=0)]
        if len(used):
            here = target.iloc[rows][used]
            fit = fit_error_quantiles(forecast[used], actual[used], loads.intersection(used), here)
            fits.append((rows, fit))
    if not fits:
        raise ChanceError(f"None of {listing(columns)} is active. Drop these columns.")
    generators = members.get("Generator", pd.Index([]))
    capacity = pd.Series(settled_capacity(tables, generators)[0], generators)
    in_service = columns[active.any(axis=0)]
    warn_of_mismatch(forecast, target[in_service], capacity)
    last = fits[-1][1]
    values = np.zeros((tables.rows, len(last.levels)))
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
        write_distribution(tables, component, names, entry, {"forecast": planned[component]})
    for i in range(values.shape[1]):
        tables.write(next(iter(members)), f"{FIELD}q{i}", columns[:1], values[:, [i]])


def _forecasts(tables: Tables, component: str, names: pd.Index) -> np.ndarray:
    usual_sign = 1 if component == "Generator" else -1
    scaled = (tables.static(component, "sign", names) != usual_sign).any(axis=0)
    if scaled.any():
        raise ChanceError(
            f"{component} {listing(names[scaled])} has an unusual `sign`, and history is in MW of "
            "supply or demand. Restate the asset without it."
        )
    if component == "Load":
        return scheduled(tables, component, names, None)
    if (unknown := open_capacity(tables, names)).any():
        raise ChanceError(
            f"Generator {listing(names[unknown])} is extendable, and history does not say how its "
            "error grows with capacity. Fix its capacity, or declare "
            "Empirical(errors, relative_to='capacity')."
        )
    return scheduled(tables, component, names, settled_capacity(tables, names))


def _by_name(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame, pd.Series) and frame.name is not None:
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame) or frame.columns.empty:
        raise ChanceError("History is two DataFrames whose columns name loads and generators.")
    return frame.rename(columns=str)


def assets_named(tables: Tables, columns: pd.Index) -> Members:
    known = {component: tables.assets(component).index for component in UNCERTAIN}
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


def _refuse_other_declarations(tables: Tables, members: Members) -> None:
    for component, names in members.items():
        twice = tables.flags(component, OUTAGE, names) | (
            tables.labels(component, GROUP)[names] != ""
        )
        if twice.any():
            raise ChanceError(
                f"{component} {listing(names[twice])} has an outage rate or a correlation, and "
                "history already holds both. Call remove_uncertainty, then set_history."
            )
