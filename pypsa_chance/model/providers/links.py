"""What stands behind a Link's reserve: the Stores and Generators on its far bus."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.providers.calls import Past, held_before_window, lagged_sum
from pypsa_chance.model.providers.dispatchable import limit_headroom
from pypsa_chance.network.declare.link_pairs import rewarded_cycling
from pypsa_chance.network.declare.provider_groups import ProviderGroup, assets_at


def back_links(
    builder: Builder, group: ProviderGroup, reserve: Expressions, as_paper: bool
) -> None:
    """Links on one bus share what its Stores hold and what its Generators have to spare."""
    arrays = builder.arrays
    backed = np.flatnonzero(group.far_bus != "")
    if not len(backed):
        return
    buses = pd.Index(np.unique(group.far_bus[backed]))
    bus_of = buses.get_indexer(group.far_bus)
    prefix, axes = f"chance-Link-{group.direction}", {"name": buses}

    def longest(values: np.ndarray) -> np.ndarray:
        return np.stack([values[..., bus_of == b].max(axis=-1) for b in range(len(buses))], -1)

    def by_bus(terms: Expressions) -> Expressions:
        return terms.take(backed).sum_by(bus_of[backed], len(buses))

    # Upward this is taken from the far bus; downward it is left there.
    per_mw = -group.far_gain * group.dispatch_change * group.sign
    drawn = by_bus(reserve * per_mw)
    generators, at = assets_at(arrays, "Generator", buses)
    if len(generators):
        active = arrays.active("Generator", generators)
        spare = builder.variable(f"{prefix}-supply", {"name": generators}, mask=active)
        change = group.sign / arrays.static("Generator", "sign", generators)
        limit_headroom(builder, f"{prefix}-supply-headroom", "Generator", generators, spare, change)
        drawn -= spare.sum_by(at, len(buses))
        builder.require(f"{prefix}-supply-used", drawn, ">=", axes, np.isin(range(len(buses)), at))

    hours, duration, calls = arrays.hours[:, None], longest(group.duration), longest(group.calls)
    before = held_before_window(arrays, group, calls[bus_of]) * per_mw * duration[:, bus_of]
    used = drawn * duration + lagged_sum(arrays, drawn * duration, calls)
    used += by_bus(Expressions.constant(before))
    stores, at = assets_at(arrays, "Store", buses)
    output = builder.existing("Store-p", stores) * group.sign
    late, early = (
        usable.sum_by(at, len(buses)) for usable in _usable_energy(builder, stores, group.sign)
    )
    output = output.sum_by(at, len(buses))
    if as_paper:
        late = early + output * hours
    builder.require(f"{prefix}-energy", late - used, ">=", axes)
    # A call shorter than the snapshot may come at its start, before the Store has filled.
    is_short = (duration < hours) & np.isin(range(len(buses)), at) & (not as_paper)
    builder.require(
        f"{prefix}-energy-early", early + output * (hours - duration) - used, ">=", axes, is_short
    )


def forbid_rewarded_cycling(builder: Builder) -> None:
    """Let a battery's two Links run one at a time, where prices would pay for running both."""
    arrays = builder.arrays
    chargers, dischargers, rewarded = rewarded_cycling(arrays)
    if not rewarded.any():
        return
    axes = {"name": dischargers}
    charging = builder.variable("chance-Link-charging", axes, upper=1, mask=rewarded, binary=True)
    for what, names, allowed in (
        ("charge", chargers, charging),
        ("discharge", dischargers, -charging + 1.0),
    ):
        most = arrays.capacity("Link", names, "max") * arrays.values("Link", "p_max_pu", names)
        excess = builder.existing("Link-p", names) - allowed * most
        builder.require(f"chance-Link-only-{what}", excess, "<=", axes, rewarded)


def _usable_energy(
    builder: Builder, stores: pd.Index, sign: int
) -> tuple[Expressions, Expressions]:
    """MWh between each Store's final level and its bound, and the bound at the start."""
    arrays = builder.arrays
    attribute, past = "e_min_pu" if sign > 0 else "e_max_pu", Past(arrays)
    bound, before = arrays.values("Store", attribute, stores), past.earlier(1)
    # A bound that tightens in this snapshot did not yet hold at its start.
    earlier = np.where(
        before[:, None] < 0, bound, past.whole.values("Store", attribute, stores)[before]
    )
    looser = sign * np.minimum(sign * bound, sign * earlier)
    if sign > 0:
        # Nor did the floor hold before the first snapshot, if the Store starts below it.
        initial = arrays.static("Store", "e_initial", stores)
        size = np.where(arrays.extendable("Store", stores), 0, arrays.capacity("Store", stores))
        share = np.divide(initial, size, out=np.where(initial == 0, 0.0, 1.0), where=size > 0)
        starts = (before[:, None] < 0) & ~arrays.flags("Store", "e_cyclic", stores)
        looser = np.where(starts, np.minimum(looser, share), looser)
    level, capacity = builder.existing("Store-e", stores), builder.capacity("Store", stores)
    in_service = arrays.active("Store", stores) * sign
    return (level - capacity * bound) * in_service, (level - capacity * looser) * in_service
