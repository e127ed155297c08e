"""Keeps an imported battery from charging and discharging at once."""

from __future__ import annotations

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.network.declare.link_pairs import rewarded_cycling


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
