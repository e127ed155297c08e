"""What a bus takes from the bus that its `location` names, as in PyPSA-Eur and PyPSA-Earth."""

from __future__ import annotations

import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays


def host_buses(arrays: NetworkArrays, lacks: pd.Series) -> pd.Series:
    """For each bus, the one to read from: its `location` if it `lacks` a value, or else itself."""
    location = arrays.labels("Bus", "location")
    return location.where(lacks & location.isin(location.index), location.index)
