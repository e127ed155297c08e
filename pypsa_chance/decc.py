"""The paper's case: the ORNL DECC microgrid. Its hourly inputs are a stand-in."""

from __future__ import annotations

import dataclasses

from pypsa_chance.microgrid.build import to_network
from pypsa_chance.microgrid.read import decc_folder, read_microgrid
from pypsa_chance.model.hook import ChanceReserves
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.parameters import Parameter

__all__ = ["network", "reserves"]


def network(load_std: float = 0.1) -> Network:
    """The system in MW, with the load's standard deviation as a share of its mean."""
    return to_network(dataclasses.replace(read_microgrid(decc_folder()), load_std=load_std))


def reserves(
    confidence: Parameter, step: float = 0.0025, formulation: str = "indicator", joint: bool = False
) -> ChanceReserves:
    """Reserves under the paper's conventions. `step` is in MW; `joint` is in product form."""
    form = "product" if joint is True else joint
    return ChanceReserves(confidence, "up", formulation, step, form, convention="paper")
