"""The ports of Links: their buses, and the power that reaches each."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.kinds.description import Converters


def efficiency_of(port: str) -> str:
    """The attribute that holds the efficiency of a port other than bus0."""
    return "efficiency" if port == "bus1" else port.replace("bus", "efficiency")


def port_gain(arrays: NetworkArrays, links: pd.Index, port: str) -> np.ndarray:
    """MW that reach a port's bus for each MW of flow."""
    if port == "bus0":
        return np.full((arrays.rows, len(links)), -1.0)
    return arrays.result("Link", efficiency_of(port), links)


def delivered_pu(arrays: NetworkArrays, links: pd.Index, port: str, sign: int = 1) -> np.ndarray:
    """The most MW that reach a port's bus for each MW of `p_nom`; with `sign` -1, that leave it."""
    gain = sign * port_gain(arrays, links, port)
    low, high = (gain * arrays.values("Link", f"p_{end}_pu", links) for end in ("min", "max"))
    return np.maximum(np.maximum(low, high), 0)


def is_delayed(arrays: NetworkArrays, links: pd.Index, port: str) -> np.ndarray:
    """Which Links deliver at this port only in a later snapshot."""
    if port == "bus0":
        return np.zeros(len(links), bool)
    delay = efficiency_of(port).replace("efficiency", "delay")
    return np.nan_to_num(arrays.static("Link", delay, links)[0]) != 0


class Ports:
    """Every port of some Links. The first axis of each array runs over the ports."""

    def __init__(self, arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index) -> None:
        self.arrays, self.names = arrays, names
        ports = arrays.ports("Link")
        self.bus = np.stack([arrays.labels("Link", port)[names].to_numpy() for port in ports])
        self.gain = np.stack([port_gain(arrays, names, port) for port in ports])
        self.in_zone = self.is_on(zone_of_bus.index[zone_of_bus >= 0])
        self.near = self.in_zone.argmax(axis=0)

    def is_on(self, buses: pd.Index) -> np.ndarray:
        return pd.Index(self.bus.ravel()).isin(buses).reshape(self.bus.shape)

    def converters(self, far: np.ndarray, is_backed: np.ndarray | bool = True) -> Converters:
        """Each Link as a converter between its port in a zone and the port `far`."""
        each = np.arange(len(self.names))
        return Converters(
            component="Link",
            variable="p",
            names=self.names,
            bus=self.bus[self.near, each],
            gain=self.gain[self.near, :, each].T,
            reservoir=np.where(is_backed, self.bus[far, each], ""),
            reservoir_gain=self.gain[far, :, each].T,
            lowest_pu=self.arrays.values("Link", "p_min_pu", self.names),
            highest_pu=self.arrays.values("Link", "p_max_pu", self.names),
        )

    def far(self) -> np.ndarray:
        """The port behind each Link: its fuel if it gives power, and its product if it takes it."""
        usual, each = np.where(self.near == 0, 1, 0), np.arange(len(self.names))
        with_zone = self.gain * self.gain[self.near, :, each].T
        is_opposed = (with_zone <= 0).all(axis=1) & (self.bus != "") & ~self.in_zone
        return np.where(
            is_opposed[usual, each] | ~is_opposed.any(axis=0), usual, is_opposed.argmax(axis=0)
        )

    def further_inputs(self, far: np.ndarray) -> np.ndarray:
        """The ports, besides `far` and those in zones, at which a Link draws on a limited bus."""
        arrays = self.arrays
        forward = arrays.values("Link", "p_max_pu", self.names) > 0
        backward = (arrays.values("Link", "p_min_pu", self.names) < 0) & ~forward
        # A port is an input if its gain and the flow have opposite signs.
        is_input = (((self.gain < 0) & forward) | ((self.gain > 0) & backward)).any(axis=1)
        is_input &= np.arange(len(self.bus))[:, None] != far
        return is_input & (self.bus != "") & ~self.in_zone & ~self.is_on(_bottomless(arrays))

    def refusals(self) -> dict[str, np.ndarray]:
        """The Links whose flow cannot follow a call, by the reason."""
        arrays, names, ports = self.arrays, self.names, self.arrays.ports("Link")[1:]
        is_late = [is_delayed(arrays, names, port) for port in ports]
        is_curved = [arrays.is_piecewise("Link", efficiency_of(port), names) for port in ports]
        return {
            "it has a `delay`, so a call would come too late": np.any(is_late, axis=0),
            "a piecewise efficiency is not modelled": np.any(is_curved, axis=0),
        }


def _bottomless(arrays: NetworkArrays) -> pd.Index:
    """The buses with a Store that can go below zero without end, as one for the atmosphere does."""
    stores = arrays.in_service("Store")
    is_free = ~arrays.extendable("Store", stores) | (
        arrays.static("Store", "capital_cost", stores) == 0
    )
    has_no_floor = (arrays.values("Store", "e_min_pu", stores) < 0) & arrays.active("Store", stores)
    has_no_floor &= np.isinf(arrays.capacity("Store", stores, "max")) & is_free
    return pd.Index(arrays.labels("Store", "bus")[stores[has_no_floor.all(axis=0)]])
