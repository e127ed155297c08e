"""Fuel in litres, for generators that have a fuel curve. It changes no decision."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import Network, NetworkArrays

# The columns of the network's generators: litres for each MWh of output, and each hour on.
PER_MWH, PER_HOUR = "fuel_l_mwh", "no_load_fuel_l_h"


def litres_burnt(n: Network) -> pd.Series:
    """The litres that each such generator burns in a solved network, expected over scenarios."""
    arrays = NetworkArrays(n)
    names = arrays.in_service("Generator")
    names = names[np.isfinite(arrays.static("Generator", PER_MWH, names)[0])]
    output = arrays.result("Generator", "p", names)
    is_committable = arrays.flags("Generator", "committable", names)
    status = np.where(is_committable, arrays.result("Generator", "status", names), output > 0)
    hourly = arrays.static("Generator", PER_MWH, names) * output
    hourly += np.nan_to_num(arrays.static("Generator", PER_HOUR, names)) * status
    return pd.Series((arrays.weighting("generators") * arrays.probability) @ hourly, names)
