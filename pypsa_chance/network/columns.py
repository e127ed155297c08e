"""The stored format, part one: the columns that we add to a network's tables.

A parameter is a static column where it is constant, and a time-varying table of the same name
where it is not. `meta` holds what belongs to no asset. These names are frozen: users' saved
networks contain them.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import NetworkArrays

PREFIX = "chance_"
DIRECTIONS = ("up", "down")

# On uncertain loads and generators. Those of outages are also on links.
DISTRIBUTION = "chance_distribution"  # the key of an entry in `n.meta`
FIELD = "chance_error_"  # followed by the name of one of the distribution's parameters
OUTAGE = "chance_outage"
OUTAGE_RATE = "chance_outage_rate"
UNIT_SIZE = "chance_outage_unit_size"
GROUP = "chance_correlation"  # the key of an entry in `n.meta`
GROUP_POSITION = "chance_correlation_position"

# On the loads and generators of a history, since format 2.
OF_HISTORY = "chance_history_"
HISTORY_SUM = "chance_history_sum"  # JSON, on one asset of each zone
HISTORY_BIAS = "chance_history_bias"  # MW by which the asset adds to the net load on average
HISTORY_LOADINGS = "chance_history_loadings"  # a JSON list, with a number for each factor
HISTORY_CAPACITY = "chance_history_capacity"  # the generator's MW that all stored MW belong to
# Its `p_nom` at the fit. Only a generator whose error follows its capacity has this.
HISTORY_NOMINAL = "chance_history_p_nom"

# On links and buses.
CHARGER = "chance_charger"
ZONE = "chance_zone"

# A column with this ending repeats, as JSON, the entry of `n.meta` that an asset refers to.
# `n.merge` keeps the columns of both networks, but only the first one's `n.meta`.
ENTRY = "_entry"
# On every bus, as JSON: what `n.meta` holds of the network as a whole, and signs of its size.
NETWORK_ENTRY = "chance_network_entry"

# The static value of an option that has a table. It shows when an asset is copied without that.
VARIES = -1.0

# By snapshot, on a zone's first bus. They describe the last solve.
OF_RUN = "chance_run_"
ATTEMPTED = "chance_run_attempted"  # 1 where the hook was called
FIRST = "chance_run_first"  # 1 where a solve began with no snapshot before it
STAMP = "chance_run_stamp"  # a checksum of the solution
INPUTS = "chance_run_inputs"  # a checksum of the inputs
OTHER_COST = "chance_run_other_cost"  # what the user's own terms add to the objective
COST_GAP = "chance_run_cost_gap"  # the most by which a cheaper schedule could hold over the lines


def provider_column(direction: str, option: str = "") -> str:
    """The column that flags the providers of a direction, or that holds one of their options."""
    return f"chance_{direction}_{option}".rstrip("_")


def history_spread_column(direction: str) -> str:
    """The table of the deviation in MW that gives an asset's error its tail in this direction."""
    return f"{OF_HISTORY}spread_{direction}"


def product_column(key: str, option: str) -> str:
    """The table of a product's option that varies by snapshot or zone."""
    return f"{OF_RUN}product_{key}_{option}"


def reserve_column(key: str) -> str:
    """The table of the MW that providers hold, for a direction or for a faster product."""
    return f"reserve_{key}"


def dual_column(key: str) -> str:
    """The table of the weighted dual behind a product's price."""
    return f"mu_{reserve_column(key)}"


def bus_dual_column(key: str) -> str:
    """The table of the weighted dual behind what reserve at a bus earns on top of that price."""
    return f"mu_reserve_at_bus_{key}"


def missing_column(key: str) -> str:
    """The table of the MW that a product with `line_limits` lacks at each bus."""
    return f"{OF_RUN}missing_{key}"


def unlasting_column(key: str) -> str:
    """The table of the MW that a product with `persistence` lacks in each zone."""
    return f"{OF_RUN}unlasting_{key}"


def provider_option(
    arrays: NetworkArrays,
    component: str,
    names: pd.Index,
    direction: str,
    option: str,
    default: float,
) -> np.ndarray:
    """An option of `set_providers` as (rows, assets), with `default` where none was given."""
    attribute = provider_column(direction, option)
    values = read_option(arrays, component, attribute, names, option)
    return np.where(np.isnan(values), default, values)


def write_option(
    arrays: NetworkArrays, component: str, attribute: str, names: pd.Index, values: np.ndarray
) -> None:
    """Store a parameter that may be left out, and that is never negative."""
    arrays.write(component, attribute, names, values)
    is_series = np.isnan(arrays.static(component, attribute, names)[0])
    arrays.write_static(component, attribute, names[is_series], VARIES)


def read_option(
    arrays: NetworkArrays, component: str, attribute: str, names: pd.Index, option: str
) -> np.ndarray:
    """Such a parameter as (rows, assets), with NaN for the assets that have none."""
    values = arrays.values(component, attribute, names)
    frame = arrays.n.components[component].dynamic.get(attribute)
    varying = [] if frame is None else frame.columns.get_level_values(-1)
    locate = arrays.locator(component, names)
    if (gaps := np.isnan(values) & names.isin(varying)).any():
        raise ChanceError(
            f"The declared `{option}` has no value for {locate(gaps)}. Declare it again for the "
            "network's present snapshots."
        )
    if (is_lost := values == VARIES).any():
        raise ChanceError(
            f"The `{option}` of {locate(is_lost)} varies in time, and the asset was copied or "
            "renamed without that series. Declare it again."
        )
    return values
