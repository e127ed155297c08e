"""A Generator: one converter, with no reservoir behind it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.kinds.description import Converters, ProviderKind


def generator_output(arrays: NetworkArrays, names: pd.Index) -> Converters:
    gain = arrays.static("Generator", "sign", names)
    return Converters(
        component="Generator",
        variable="p",
        names=names,
        bus=arrays.labels("Generator", "bus")[names].to_numpy(),
        gain=gain,
        reservoir=np.full(len(names), "", dtype=object),
        reservoir_gain=np.zeros_like(gain),
        lowest_pu=arrays.values("Generator", "p_min_pu", names),
        highest_pu=arrays.values("Generator", "p_max_pu", names),
    )


def _converters(
    arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index, direction: str
) -> tuple[Converters, ...]:
    return (generator_output(arrays, names),)


GENERATOR = ProviderKind("Generator", options=("start_time",), converters=_converters)
