"""The errors by asset of the fitted histories on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from pypsa_chance.errors import warn
from pypsa_chance.network.declare.history.details import (
    Members,
    SumDetails,
    read_asset_details,
    read_sum_details,
)
from pypsa_chance.probability.convolution.shared_sums import SharedSums
from pypsa_chance.probability.distributions.sources import Correlation
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.sources.by_asset import ZoneSource


@dataclass(frozen=True)
class HistoryErrors:
    """The histories that one `set_history` learnt. `assets` has `component`, `name`, `bus`."""

    assets: pd.DataFrame
    errors: SharedSums
    expansion_groups: np.ndarray  # each asset's position among the plants to be built, or -1


@dataclass(frozen=True)
class _Zone:
    part: ZoneSource
    members: Members
    details: SumDetails


def history_errors(
    net_load: NetLoad, parts: Sequence[ZoneSource], direction: str
) -> list[HistoryErrors]:
    """The histories among `parts`, in groups that are independent of each other."""
    fits: dict[str, list[_Zone]] = {}
    for part in parts:
        if part.history is not None:
            members = part.history.members
            details = read_sum_details(
                net_load.arrays, members, "Reserve over lines needs each asset's own error"
            )
            fits.setdefault(details.fit, []).append(_Zone(part, members, details))
    _warn_of_zones_fitted_apart(net_load, [{z.part.zone for z in fit} for fit in fits.values()])
    return [_of_fit(net_load, zones, direction) for zones in fits.values()]


def _of_fit(net_load: NetLoad, zones: list[_Zone], direction: str) -> HistoryErrors:
    sums = net_load.sources_of([zone.part for zone in zones], direction)
    if len(zones) > 1:
        loadings = np.array([zone.details.loadings for zone in zones])
        sums = replace(
            sums, correlations=(Correlation(np.arange(len(zones)), loadings @ loadings.T),)
        )
    each = [read_asset_details(net_load.arrays, zone.members, direction) for zone in zones]
    scale = np.hstack(
        [
            np.ones_like(own.bias) if zone.part.scaled is None else zone.part.scaled.scale
            for zone, own in zip(zones, each, strict=True)
        ]
    )
    errors = SharedSums(
        sums,
        zone=np.repeat(np.arange(len(zones)), [len(own.loadings) for own in each]),
        active=np.hstack([own.active for own in each]),
        bias=scale * np.hstack([own.bias for own in each]),
        spread=scale * np.hstack([own.spread for own in each]),
        loadings=np.vstack([own.loadings for own in each]),
        degrees_of_freedom=zones[0].details.degrees_of_freedom,
    )
    assets = [
        (component, name, bus)
        for zone in zones
        for component, names in zone.members.items()
        for name, bus in net_load.arrays.labels(component, "bus")[names].items()
    ]
    groups = np.hstack([net_load.members_among_expanding(zone.part) for zone in zones])
    return HistoryErrors(pd.DataFrame(assets, columns=["component", "name", "bus"]), errors, groups)


def _warn_of_zones_fitted_apart(net_load: NetLoad, fits: list[set[int]]) -> None:
    for pair in combinations(sorted(set().union(*fits)), 2):
        if not any(fit.issuperset(pair) for fit in fits):
            one, other = net_load.zones.names[list(pair)]
            warn(
                f"Zones {one!r} and {other!r} lie on one grid, but their histories were fitted "
                "apart, so their errors count as independent. Give one set_history all columns."
            )
            return
