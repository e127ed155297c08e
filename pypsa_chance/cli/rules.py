"""Rules of thumb for reserve, as --rules writes them: none, largest-unit, or 100kW+10%load."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, no_warnings, suggestion
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.forecasts import scheduled

NO_RESERVE, LARGEST_UNIT = "none", "largest-unit"
_TERM = re.compile(
    r"(?P<amount>\d+(?:\.\d+)?)\s*(?:(?P<unit>[km]w)|%\s*(?:of\s+)?(?P<subject>\S.*))",
    re.IGNORECASE,
)
_MEGAWATTS = {"kw": 1e-3, "mw": 1.0}


@dataclass(frozen=True)
class Rule:
    """A fixed amount, plus shares of the forecasts of the load and of generators."""

    text: str
    megawatts: float = 0.0
    shares: tuple[tuple[str, float], ...] = ()  # of "load", or of a generator's carrier or name

    @classmethod
    def read(cls, text: str) -> Rule:
        if text.lower() in (NO_RESERVE, LARGEST_UNIT):
            return cls(text.lower())
        megawatts, shares = 0.0, []
        for part in text.split("+"):
            term = _TERM.fullmatch(part.strip())
            if term is None:
                raise ChanceError(
                    f"The rule {text!r} cannot be read. Write {NO_RESERVE}, {LARGEST_UNIT}, or a "
                    "sum of powers and shares, such as 300kW, 20%load or 10%load+50%wind."
                )
            if term["unit"]:
                megawatts += float(term["amount"]) * _MEGAWATTS[term["unit"].lower()]
            else:
                shares.append((term["subject"], float(term["amount"]) / 100))
        return cls(text, megawatts, tuple(shares))

    def floor(self, n: Network) -> pd.DataFrame:
        """The MW to hold, by snapshot and zone. Each zone holds the fixed amount."""
        arrays = NetworkArrays(n)
        if arrays.scenarios:
            raise ChanceError("A rule needs one forecast, and the network has scenarios.")
        with no_warnings():
            zones = read_zones(arrays)
        floor = np.full((arrays.rows, len(zones)), self.megawatts)
        for subject, share in self.shares:
            floor += share * np.maximum(self._forecast(arrays, zones, subject), 0)
        return pd.DataFrame(floor, arrays.snapshots, zones.names)

    def _forecast(self, arrays: NetworkArrays, zones: Zones, subject: str) -> np.ndarray:
        if subject.lower() == "load":
            names = arrays.in_service("Load")
            power = arrays.result("Load", "p_set", names) * -arrays.static("Load", "sign", names)
            return zones.total(power, zones.of(arrays, "Load", names))
        carriers = arrays.labels("Generator", "carrier")
        is_named = carriers.index.str.lower() == subject.lower()
        names = carriers.index[(carriers.str.lower() == subject.lower()) | is_named]
        if names.empty:
            known = dict.fromkeys(["load", *filter(None, carriers), *carriers.index])
            raise ChanceError(
                f"In the rule {self.text!r}, {subject!r} is no generator and no carrier. "
                f"{suggestion(subject, known)}"
            )
        power = scheduled(arrays, "Generator", names, arrays.capacity("Generator", names))
        power = power * arrays.static("Generator", "sign", names)
        return zones.total(power, zones.of(arrays, "Generator", names))
