"""What each of PyPSA's input attributes means for reserves.

Every attribute of every component that enters an optimisation has one of four roles. A test
fails, and a solve warns, when PyPSA has an attribute that is not listed here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum
from typing import Any

import pandas as pd

from pypsa_chance.errors import warn
from pypsa_chance.network.arrays import NetworkArrays


class Role(Enum):
    MODELLED = "It enters the requirement, the limits on reserve or the report's costs."
    SCHEDULE_ONLY = "It shapes the schedule, and is irrelevant to a call of reserve."
    UNUSED = "It is irrelevant: it changes no figure of a solved schedule."
    REFUSED = "It is refused on a provider, and on a unit that `largest_unit` must cover."


_CAPACITY = "{0} {0}_mod {0}_extendable {0}_min {0}_max {0}_set "
_LIFE_AND_CAPITAL = "active build_year lifetime capital_cost overnight_cost discount_rate fom_cost "
_RUNNING_COSTS = "marginal_cost marginal_cost_quadratic "
# Reserve repeats PyPSA's own limits on dispatch, and these attributes act through those.
_DISPATCHED = (
    _CAPACITY.format("p_nom")
    + _LIFE_AND_CAPITAL
    + _RUNNING_COSTS
    + "p_min_pu p_max_pu p_set p_init committable start_up_cost shut_down_cost stand_by_cost "
    + "up_time_before down_time_before min_down_time maintainable maintenance_pu "
    + "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down "
)
# A call stops no unit, and one that it starts can idle for as long as it must stay on.
_TIMING = "min_up_time maintenance_duration maintenance_events "
_BRANCH = _CAPACITY.format("s_nom") + _LIFE_AND_CAPITAL + "bus type s_max_pu x r num_parallel "

# The numbers of a Link's or a Process's ports are left out: `efficiency` covers `efficiency2`.
_ROLES: dict[str, dict[Role, str]] = {
    "Bus": {
        # A bus's carrier acts through the zones, and the staleness check compares those.
        Role.MODELLED: "carrier v_nom",
        Role.UNUSED: "type x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    },
    "Carrier": {
        Role.SCHEDULE_ONLY: "co2_emissions max_growth max_relative_growth",
        Role.UNUSED: "color nice_name",
    },
    "GlobalConstraint": {
        # Such limits hold for the schedule. Calls average out, or are too rare to count.
        Role.SCHEDULE_ONLY: "type investment_period bus carrier_attribute sense constant",
    },
    "Load": {Role.MODELLED: "bus p_set sign active", Role.UNUSED: "carrier type q_set"},
    "Generator": {
        Role.MODELLED: _DISPATCHED + "bus sign e_sum_max",
        # A least total output is a duty of the schedule. It does not stop a unit from going down.
        Role.SCHEDULE_ONLY: _TIMING + "efficiency e_sum_min",
        Role.UNUSED: "carrier control type q_set weight",
    },
    "Link": {
        Role.MODELLED: _DISPATCHED + "bus efficiency",
        Role.SCHEDULE_ONLY: _TIMING + "length cyclic_delay",
        Role.UNUSED: "carrier type terrain_factor",
        Role.REFUSED: "delay",
    },
    "Process": {
        # A Process cannot be a provider, so only its costs and what it joins are read.
        Role.MODELLED: _DISPATCHED + "bus",
        Role.SCHEDULE_ONLY: _TIMING + "length cyclic_delay",
        Role.UNUSED: "carrier type terrain_factor",
        Role.REFUSED: "rate delay",
    },
    "StorageUnit": {
        Role.MODELLED: _CAPACITY.format("p_nom")
        + _LIFE_AND_CAPITAL
        + _RUNNING_COSTS
        + "bus p_min_pu p_max_pu max_hours efficiency_store efficiency_dispatch standing_loss "
        + "inflow spill_cost marginal_cost_storage state_of_charge_initial "
        + "state_of_charge_initial_per_period cyclic_state_of_charge "
        + "cyclic_state_of_charge_per_period",
        # A set point fixes the schedule. Declaring a provider says that a call may leave it.
        Role.SCHEDULE_ONLY: "p_set p_dispatch_set p_store_set state_of_charge_set",
        Role.UNUSED: "carrier control type q_set",
        Role.REFUSED: "sign",
    },
    "Store": {
        Role.MODELLED: _CAPACITY.format("e_nom")
        + _LIFE_AND_CAPITAL
        + _RUNNING_COSTS
        + "bus e_min_pu e_max_pu standing_loss marginal_cost_storage e_initial "
        + "e_initial_per_period e_cyclic e_cyclic_per_period",
        Role.SCHEDULE_ONLY: "p_set e_set",
        Role.UNUSED: "carrier type q_set",
        Role.REFUSED: "sign",
    },
    "Line": {
        Role.MODELLED: _BRANCH + "length v_ang_max",
        Role.UNUSED: "carrier g b terrain_factor v_ang_min",
    },
    "Transformer": {
        Role.MODELLED: _BRANCH + "model g b tap_ratio tap_position v_ang_max",
        Role.SCHEDULE_ONLY: "phase_shift phase_shift_min phase_shift_max",
        Role.UNUSED: "tap_side v_ang_min",
    },
    # PyPSA's optimisation leaves shunts out.
    "ShuntImpedance": {Role.UNUSED: "bus g b sign active"},
}
COMPONENTS = tuple(_ROLES)
# Lines and Transformers take their values from these, and the other two enter no optimisation.
NOT_READ = ("LineType", "TransformerType", "SubNetwork", "Shape")
_ROLE_OF = {
    (component, attribute): role
    for component, roles in _ROLES.items()
    for role, attributes in roles.items()
    for attribute in attributes.split()
}


def role_of(component: str, attribute: str) -> Role | None:
    """None for an attribute that this version does not know."""
    return _ROLE_OF.get((component, without_port(attribute)))


def without_port(attribute: str) -> str:
    return re.sub(r"\d+$", "", attribute)


def input_attributes(component: Any) -> pd.Index:
    """The attributes that a user sets on one of PyPSA's components."""
    defaults = component.defaults
    return defaults.index[defaults["status"].str.startswith("Input")].drop("name", errors="ignore")


def warn_of_unknown_attributes(arrays: NetworkArrays) -> None:
    """Warn if the network uses something that a newer PyPSA has added."""
    if unknown := list(_unknown_in_use(arrays)):
        warn(
            f"This version of pypsa_chance does not know {', '.join(unknown)}, so the reserve "
            "takes no account of it. Upgrade pypsa_chance, or check that it does not limit a call."
        )


def _unknown_in_use(arrays: NetworkArrays) -> Iterator[str]:
    for component in arrays.n.components.values():
        if component.name in NOT_READ or component.static.empty:
            continue
        for attribute in input_attributes(component):
            if role_of(component.name, attribute) is not None:
                continue
            given = component.static[attribute].dropna()
            is_set = (given != component.defaults.at[attribute, "default"]).any()
            if is_set or len(component.dynamic.get(attribute, pd.DataFrame()).columns):
                yield f"the {component.name} attribute {attribute!r}"
