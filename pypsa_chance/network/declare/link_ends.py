"""Where Links that can fail meet the zones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.outages import refuse_unmodelled_links
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.ports import delivered_pu, port_gain


def zones_at_ports(arrays: NetworkArrays, zones: Zones, links: pd.Index) -> dict[str, np.ndarray]:
    """For each port, the zone that these failing Links have there, or -1."""
    refuse_unmodelled_links(arrays, links)
    found = {port: zones.of(arrays, "Link", links, port) for port in arrays.ports("Link")}
    zone = np.sort(list(found.values()), axis=0)
    if len(inside := links[((zone[1:] == zone[:-1]) & (zone[1:] >= 0)).any(axis=0)]):
        raise ChanceError(
            f"Link {listing(inside)} has an outage rate and two ports in one zone, where it only "
            "moves power. If it is a plant, give its fuel bus a carrier such as 'gas'. If it is an "
            "interconnector, part its ends with set_zones. Otherwise call remove_uncertainty."
        )
    if len(outside := links[zone[-1] < 0]):
        warn(
            f"Link {listing(outside)} has an outage rate but touches no reserve zone, and is left "
            "out. set_zones(n, {zone: buses}) can take it in."
        )
    return found


def rated_gain(arrays: NetworkArrays, zones: Zones, links: pd.Index) -> np.ndarray:
    """The gain of the port at which each Link's `unit_size` is measured.

    That is its first output that lies in a zone, or else its first port in one.
    """
    gain = port_gain(arrays, links, "bus0")
    for port in reversed(arrays.ports("Link")):
        is_in_zone = zones.of(arrays, "Link", links, port) >= 0
        gain = np.where(is_in_zone, port_gain(arrays, links, port), gain)
    for port in reversed(arrays.ports("Link")[1:]):
        is_in_zone = zones.of(arrays, "Link", links, port) >= 0
        is_output = is_in_zone & (delivered_pu(arrays, links, port) > 0)
        gain = np.where(is_output, port_gain(arrays, links, port), gain)
    return gain
