"""Checks what really ran, from the network's tables alone. It shares no code with the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_chance.network.arithmetic import per_unit_times, sum_by
from pypsa_chance.network.arrays import COMMITTABLE, PASSIVE_BRANCHES, Network, NetworkArrays

AVAILABLE = "p_available"  # the table of the MW that a plant could really give
COLUMNS = ["snapshot", "component", "name", "limit", "excess"]
# What a solver's tolerances may leave: in MW or MWh, and as a share of the peak load.
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 5e-6, 1e-6

# A component, some of its assets, a limit, and by how much it is exceeded as (snapshots, assets).
Excess = tuple[str, pd.Index, str, np.ndarray]


def find_violations(n: Network) -> pd.DataFrame:
    """A row for each limit that an asset exceeds in a snapshot, in order of time."""
    arrays = NetworkArrays(n)
    tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * arrays.peak_load
    found = []
    for check in (_balance, _plants, _links, _storage_units, _stores, _branches):
        for component, names, limit, excess in check(arrays):
            # A result that is not a number is a violation too.
            for row, asset in np.argwhere(~(excess <= tolerance)):
                found.append((row, component, names[asset], limit, excess[row, asset]))
    table = pd.DataFrame(sorted(found), columns=COLUMNS)
    return table.assign(snapshot=arrays.snapshots[table["snapshot"].to_numpy(int)])


def _balance(arrays: NetworkArrays) -> Iterator[Excess]:
    buses = arrays.assets("Bus").index
    net = np.zeros((arrays.rows, len(buses)))
    for component in ("Load", "StorageUnit", "Store", *COMMITTABLE, *PASSIVE_BRANCHES):
        names = arrays.in_service(component)
        for port in arrays.ports(component) if len(names) else ():
            if port == "bus":
                power = arrays.result(component, "p_set" if component == "Load" else "p", names)
                power = power * arrays.static(component, "sign", names)
            else:
                power = -arrays.result(component, port.replace("bus", "p"), names)
            at = buses.get_indexer(arrays.labels(component, port)[names])
            net += sum_by(power[:, at >= 0], at[at >= 0], len(buses))
    yield "Bus", buses, "balance", np.abs(net)


def _plants(arrays: NetworkArrays) -> Iterator[Excess]:
    for component in COMMITTABLE:
        if len(names := arrays.in_service(component)):
            plants = _Plants(arrays, component, names)
            for limit, excess in (*plants.output(), *plants.ramps(), *plants.minimum_times()):
                yield component, names, limit, excess


class _Plants:
    """The assets of one component that can be committed. The others count as always on."""

    def __init__(self, arrays: NetworkArrays, component: str, names: pd.Index) -> None:
        self._series = lambda attribute: arrays.values(component, attribute, names)
        self._static = lambda column: arrays.static(component, column, names)[0]
        self._power = arrays.result(component, "p0" if component == "Link" else "p", names)
        self._is_committable = arrays.flags(component, "committable", names)
        self._status = np.where(self._is_committable, arrays.result(component, "status", names), 1)
        self._capacity, module = self._static("p_nom"), self._static("p_nom_mod")
        self._size = np.where(self._is_committable & (module > 0), module, self._capacity)
        self._available = self._series(AVAILABLE)  # NaN for a plant that came as forecast
        self._has_lost = np.diff(self._available, axis=0, prepend=np.inf) < 0

    def output(self) -> Iterator[tuple[str, np.ndarray]]:
        lowest, highest = (
            per_unit_times(self._series(f"p_{end}_pu") * self._status, self._size)
            for end in ("min", "max")
        )
        yield "p_min_pu", lowest - self._power
        yield "p_max_pu", self._power - np.fmin(highest, self._available)
        yield "p_set", np.nan_to_num(np.abs(self._power - self._series("p_set")))
        yield "status", np.abs(self._status - self._status.round())

    def ramps(self) -> Iterator[tuple[str, np.ndarray]]:
        was_on = self._history(1)
        initial = np.where(was_on[0] > 0, self._static("p_init"), 0.0)
        power_before = np.vstack([initial, self._power[:-1]])
        status, status_before = self._status, np.vstack([was_on, self._status[:-1]])
        # A plant whose wind drops, or that fails, follows no ramp. Nor does one that must be taken.
        must_rise = per_unit_times(self._series("p_min_pu"), self._capacity) > power_before
        is_forced = self._has_lost | (
            must_rise & ~np.isnan(self._available) & ~self._is_committable
        )
        for way, event, step, staying, switching in (
            ("up", "start_up", self._power - power_before, status_before, status - status_before),
            ("down", "shut_down", power_before - self._power, status, status_before - status),
        ):
            ramp, at_switch = self._series(f"ramp_limit_{way}"), self._static(f"ramp_limit_{event}")
            applies = ~(np.isnan(ramp) & np.isnan(at_switch)) & ~np.isnan(step) & ~is_forced
            allowed = np.nan_to_num(ramp, nan=1) * staying
            allowed += np.nan_to_num(at_switch, nan=1) * switching.clip(0)
            excess = step - per_unit_times(allowed, self._capacity)
            yield f"ramp_limit_{way}", np.where(applies, excess, 0.0)

    def minimum_times(self) -> Iterator[tuple[str, np.ndarray]]:
        """Units that started lately must be on, unless they failed. Those that stopped stay off."""
        up, down = (self._static(f"min_{way}_time").astype(int) for way in ("up", "down"))
        lead = max(up.max(), down.max()) + 1
        change = np.diff(np.vstack([self._history(lead), self._status]), axis=0, prepend=0)
        change[0] = 0
        now = np.arange(lead, len(change))[:, None]
        last_trip = np.maximum.accumulate(now * (self._has_lost & (change[lead:] < 0)))

        def since(events: np.ndarray, time: np.ndarray) -> np.ndarray:
            total = events.cumsum(axis=0)
            return total[lead:] - np.take_along_axis(total, time, axis=0)

        started = since(change.clip(0), np.maximum(now - up, last_trip))
        yield "min_up_time", (started - self._status) * self._is_committable
        units = np.divide(
            self._capacity,
            self._size,
            where=self._is_committable & (self._size > 0),
            out=np.ones(len(up)),
        )
        stopped = since((-change).clip(0), now - down)
        yield "min_down_time", (stopped + self._status - units) * self._is_committable

    def _history(self, length: int) -> np.ndarray:
        """The status in the snapshots before the first, the latest last."""
        up, down = (self._static(f"{way}_time_before") for way in ("up", "down"))
        ago = np.arange(length, 0, -1)[:, None]
        return np.where(self._is_committable, np.where(down > 0, ago > down, ago <= up), 1.0)


def _links(arrays: NetworkArrays) -> Iterator[Excess]:
    names = arrays.in_service("Link")
    for port in arrays.ports("Link")[1:] if len(names) else ():
        number = port.removeprefix("bus")
        efficiency = "efficiency" + ("" if number == "1" else number)
        due = arrays.result("Link", "p0", names) * arrays.result("Link", efficiency, names)
        applies = (arrays.labels("Link", port)[names] != "").to_numpy()
        applies = applies & ~arrays.is_piecewise("Link", efficiency, names)
        yield (
            "Link",
            names,
            efficiency,
            np.abs(arrays.result("Link", f"p{number}", names) + due) * applies,
        )


def _storage_units(arrays: NetworkArrays) -> Iterator[Excess]:
    kind, names = "StorageUnit", arrays.in_service("StorageUnit")
    if names.empty:
        return
    read = {
        attribute: arrays.result(kind, attribute, names)
        for attribute in (
            *("p", "p_dispatch", "p_store", "spill", "inflow", "state_of_charge"),
            *("efficiency_store", "efficiency_dispatch", "p_min_pu", "p_max_pu", "max_hours"),
        )
    }
    size, level = arrays.capacity(kind, names), read["state_of_charge"]
    gained = read["p_store"] * read["efficiency_store"] + read["inflow"] - read["spill"]
    gained -= read["p_dispatch"] / read["efficiency_dispatch"]
    yield kind, names, "level", _drift(arrays, kind, names, "state_of_charge", gained)
    yield kind, names, "p", np.abs(read["p"] - read["p_dispatch"] + read["p_store"])
    for limit, amount, most in (
        ("p_max_pu", read["p_dispatch"], per_unit_times(read["p_max_pu"], size)),
        ("p_min_pu", read["p_store"], per_unit_times(-read["p_min_pu"], size)),
        ("max_hours", level, per_unit_times(read["max_hours"], size)),
        ("inflow", read["spill"], read["inflow"].clip(0)),
    ):
        yield kind, names, limit, np.maximum(amount - most, -amount)


def _stores(arrays: NetworkArrays) -> Iterator[Excess]:
    if len(names := arrays.in_service("Store")):
        level, size = arrays.result("Store", "e", names), arrays.capacity("Store", names)
        gained = -arrays.result("Store", "p", names)
        yield "Store", names, "level", _drift(arrays, "Store", names, "e", gained)
        for limit, sign in (("e_min_pu", -1), ("e_max_pu", 1)):
            bound = per_unit_times(arrays.result("Store", limit, names), size)
            yield "Store", names, limit, sign * (level - bound)


def _drift(
    arrays: NetworkArrays, component: str, names: pd.Index, attribute: str, gained: np.ndarray
) -> np.ndarray:
    """How far each level is from the one before it, plus the MW `gained` over the snapshot."""
    level, hours = arrays.result(component, attribute, names), arrays.hours[:, None]
    kept = level[:-1] * (1 - arrays.result(component, "standing_loss", names)[1:]) ** hours[1:]
    initial = arrays.result(component, f"{attribute}_initial", names)[0]
    return np.abs(level - np.vstack([initial, kept]) - gained * hours)


def _branches(arrays: NetworkArrays) -> Iterator[Excess]:
    """Flows keep their ratings, and are those that some voltage angles would drive."""
    buses, parts = arrays.assets("Bus").index, []
    carriers = arrays.labels("Bus", "carrier")
    for component in PASSIVE_BRANCHES:
        if len(names := arrays.in_service(component)):
            ends = [arrays.result(component, f"p{end}", names) for end in (0, 1)]
            flow = (ends[0] - ends[1]) / 2
            rating = arrays.result(component, "s_max_pu", names), arrays.capacity(component, names)
            yield component, names, "s_max_pu", np.abs(flow) - per_unit_times(*rating)
            start, end = (arrays.labels(component, port)[names] for port in ("bus0", "bus1"))
            x, r = (arrays.static(component, f"{of}_pu_eff", names)[0] for of in "xr")
            impedance = np.where(carriers[start] == "DC", r, x)
            shift = np.deg2rad(arrays.result(component, "phase_shift_opt", names))
            incidence = np.zeros((len(names), len(buses)))
            incidence[np.arange(len(names)), buses.get_indexer(start)] += 1
            incidence[np.arange(len(names)), buses.get_indexer(end)] -= 1
            parts.append((component, names, incidence, impedance, flow * impedance + shift))
    if not parts:
        return
    incidence, drop = np.vstack([part[2] for part in parts]), np.hstack([part[4] for part in parts])
    impedance = np.abs(np.concatenate([part[3] for part in parts]))
    # The misfit is measured in MW, so that the tolerance means the same as elsewhere.
    per_angle = 1 / np.where(impedance > 0, impedance, impedance.max() or 1.0)
    weight = np.sqrt(per_angle)[:, None]
    angles = np.linalg.lstsq(incidence * weight, drop.T * weight, rcond=None)[0]
    misfit = np.abs(drop - (incidence @ angles).T) * per_angle
    own = np.split(misfit, np.cumsum([len(part[1]) for part in parts])[:-1], axis=1)
    for (component, names, *_), excess in zip(parts, own, strict=True):
        yield component, names, "power flow", excess
