"""Noticing that many wind or solar plants are left independent, which is seldom meant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.errors import ModellingAdvice, listing, spelt, warn
from pypsa_chance.network.columns import GROUP
from pypsa_chance.network.declare.uncertainty import HISTORY
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product

# Eight equal plants that are correlated by 0.5 err twice as much as independent ones.
MANY_PLANTS = 8


def independent_plants(net_load: NetLoad, products: Sequence[Product]) -> str:
    """Describe the zones that have many such plants. The text is empty if there is none.

    A plant counts if it has a forecast error and a forecast that is not always its full capacity.
    """
    if not any(product.uses_probability for product in products):
        return ""
    arrays, zones = net_load.arrays, net_load.zones
    counts = np.zeros(len(zones), int)
    for found in net_load.declared:
        if found.component != "Generator" or found.is_outage_alone or found.kind == HISTORY:
            continue
        names = arrays.in_service("Generator", found.names)
        names = names[arrays.labels("Generator", GROUP)[names] == ""]
        varies = (arrays.values("Generator", "p_max_pu", names) < 1).any(axis=0)
        varies |= ~np.isnan(arrays.values("Generator", "p_set", names)).all(axis=0)
        zone = zones.of(arrays, "Generator", names[varies])
        counts += np.bincount(zone[zone >= 0], minlength=len(zones))
    if not (is_many := counts >= MANY_PLANTS).any():
        return ""
    return (
        f"In zone {listing(zones.names[is_many])}, {counts[is_many].sum():,} wind or solar plants "
        "have independent errors, which mostly cancel. Plants that share their weather err "
        "together, so the requirement is likely far too low. Use set_correlation, with one number "
        f"or with `{spelt('length', 200)}` km, or set_history. A correlation of 0 says that they "
        "are meant to be independent."
    )


def warn_of_independent_plants(net_load: NetLoad, products: Sequence[Product]) -> None:
    if text := independent_plants(net_load, products):
        warn(text, ModellingAdvice)
