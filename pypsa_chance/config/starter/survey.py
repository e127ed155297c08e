"""Which of a network's assets are plausibly uncertain, and which could hold reserve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.columns import DIRECTIONS
from pypsa_chance.network.declare.provider_groups import read_groups
from pypsa_chance.network.declare.providers import remove_providers, set_providers
from pypsa_chance.network.declare.uncertainty import set_uncertainty
from pypsa_chance.network.declare.zones import read_zones, set_zones
from pypsa_chance.network.kinds.ports import delivered_pu
from pypsa_chance.network.shedding import sheds_load
from pypsa_chance.probability.distributions.standard import Normal

_WIND, _SOLAR = r"wind", r"solar|photovolt|(?<![a-z])pv(?![a-z])"
_RIVER = r"(?<![a-z])ror(?![a-z])|run.of.(?:the.)?river"
_HYDRO, _IMPORT = r"hydro(?!gen)", r"import"
_FREE = 1.0  # per MWh; a plant that costs less to run burns no fuel
_LOSSIEST_CABLE = 0.8  # a Link with a lower efficiency converts energy


@dataclass(frozen=True)
class Candidate:
    """Assets of one carrier that might hold reserve."""

    component: str
    names: pd.Index
    doubt: str = ""  # why the user should decide
    refusal: str = ""  # why they cannot
    is_storage: bool = False


class Survey:
    """Looks at a network without declarations, and makes trial ones on it. Pass a copy.

    Attributes
    ----------
    electric
        The buses that carry electricity.
    uncertain
        The component and names of the loads and of each kind of variable plant, by a word for them.
    candidates
        What might hold reserve.
    """

    def __init__(self, n: Network) -> None:
        self.arrays = NetworkArrays(n)
        weather = self._weather_driven()
        self.electric = self._electric_buses(weather.index[weather != ""])
        if self.electric.empty:
            raise ChanceError(
                "No bus of the network is electric. Give those that are the carrier 'AC'."
            )
        set_zones(n, {"grid": self.electric})
        generators = self._on_grid("Generator")
        kinds = weather[generators]
        found = {"load": ("Load", self._on_grid("Load"))}
        for kind in ("wind", "solar", "other"):
            found[kind] = "Generator", generators[kinds == kind]
        self.uncertain = {kind: choice for kind, choice in found.items() if len(choice[1])}
        self.candidates = [
            *self._plants(generators[kinds == ""]),
            *self._storage_units(),
            *self._links(),
        ]

    def _weather_driven(self) -> pd.Series:
        """For each generator "wind", "solar", "other" or, if it has no forecast, ""."""
        arrays, names = self.arrays, self.arrays.assets("Generator").index
        kinds = pd.Series("", names, dtype=object)
        if names.empty:
            return kinds
        is_free = arrays.values("Generator", "marginal_cost", names).max(axis=0) < _FREE
        kinds[self._varies(names) & is_free & ~self._called(names, f"{_HYDRO}|{_RIVER}")] = "other"
        kinds[self._called(names, _SOLAR)] = "solar"
        kinds[self._called(names, _WIND)] = "wind"
        return kinds.where(self._supplies(names), "")

    def _called(self, generators: pd.Index, pattern: str) -> np.ndarray:
        """Whether the carrier says so. The name counts only without one, as it may be a place."""
        carriers = self.arrays.labels("Generator", "carrier")[generators]
        described = carriers.where(carriers != "", generators.to_numpy())
        return described.str.contains(pattern, case=False).to_numpy(bool)

    def _varies(self, generators: pd.Index) -> np.ndarray:
        return np.ptp(self.arrays.values("Generator", "p_max_pu", generators), axis=0) > 0

    def _supplies(self, generators: pd.Index) -> np.ndarray:
        """False for load shedding, and for sinks such as curtailment."""
        arrays = self.arrays
        is_sink = (arrays.values("Generator", "p_max_pu", generators) <= 0).all(axis=0)
        is_sink &= (arrays.values("Generator", "p_min_pu", generators) < 0).any(axis=0)
        is_sink |= arrays.static("Generator", "sign", generators)[0] < 0
        return ~is_sink & ~sheds_load(arrays, generators)

    def _electric_buses(self, variable: pd.Index) -> pd.Index:
        """The bus of a battery or a fuel shows as such only once its Link is a provider."""
        arrays, n = self.arrays, self.arrays.n
        links = arrays.assets("Link").index
        converts = arrays.values("Link", "efficiency", links).max(axis=0) < _LOSSIEST_CABLE
        if len(converters := links[converts | self._meets("Store", links)]):
            set_providers(n, "Link", converters)
        if len(variable):
            set_uncertainty(n, "Generator", variable, Normal(std=0))
        set_zones(n, {"all": arrays.assets("Bus").index})
        is_electric = read_zones(NetworkArrays(n)).is_electric
        remove_providers(n)
        return is_electric.index[is_electric]

    def _meets(self, component: str, links: pd.Index, but: pd.Index | None = None) -> np.ndarray:
        """Whether bus0 or bus1 has such a component. The buses `but` do not count."""
        buses = set(self.arrays.labels(component, "bus")) - set(() if but is None else but)
        ends = [self.arrays.labels("Link", port)[links].isin(buses) for port in ("bus0", "bus1")]
        return np.any(ends, axis=0)

    def _on_grid(self, component: str) -> pd.Index:
        buses = self.arrays.labels(component, "bus")
        return buses.index[buses.isin(self.electric)]

    def _by_carrier(self, component: str, names: pd.Index) -> Iterator[pd.Index]:
        carriers = self.arrays.labels(component, "carrier")[names]
        for carrier, own in sorted(carriers.groupby(carriers).groups.items()):
            # Links without a carrier may have nothing in common.
            is_mixed = component == "Link" and not carrier
            yield from ([own[[i]] for i in range(len(own))] if is_mixed else [own])

    def _plants(self, generators: pd.Index) -> Iterator[Candidate]:
        if generators.empty:
            return
        is_free = np.isnan(self.arrays.values("Generator", "p_set", generators)).any(axis=0)
        for names in self._by_carrier(
            "Generator", generators[self._supplies(generators) & is_free]
        ):
            doubt, follows_inflow = "", self._called(names, _HYDRO) & self._varies(names)
            if (follows_inflow | self._called(names, _RIVER)).all():
                doubt = "A river plant holds reserve only by letting water pass."
            elif self._called(names, _IMPORT).all():
                doubt = "An import holds reserve only if the other side has agreed to."
            yield self._tried("Generator", names, doubt)

    def _storage_units(self) -> Iterator[Candidate]:
        for names in self._by_carrier("StorageUnit", self._on_grid("StorageUnit")):
            yield self._tried("StorageUnit", names, is_storage=True)

    def _links(self) -> Iterator[Candidate]:
        arrays, links = self.arrays, self.arrays.assets("Link").index
        if links.empty:
            return
        on_grid = pd.DataFrame(
            {port: arrays.labels("Link", port).isin(self.electric) for port in arrays.ports("Link")}
        )
        # At a further port, electricity only drives a pipeline or a process.
        converts = (on_grid.sum(axis=1) == 1) & (on_grid["bus0"] | on_grid["bus1"])
        groups = list(self._by_carrier("Link", links[converts]))
        # Fuel that comes through further Links must not pass the bus of another provider. So such
        # plants are tried last, beside those that have been accepted.
        accepted = links[:0]
        for names in sorted(groups, key=lambda names: not self._is_backed(names)):
            delivers = any(
                delivered_pu(arrays, names, port)[:, on_grid[port][names]].any()
                for port in ("bus0", "bus1")
            )
            is_storage, doubt = bool(self._meets("Store", names, but=self.electric).any()), ""
            if not delivers and not is_storage:
                doubt = "This fills no Store, so a call would interrupt what it serves."
            beside = accepted if delivers and not self._is_backed(names) else None
            found = self._tried("Link", names, doubt, is_storage, beside)
            if not found.refusal and not doubt:
                accepted = accepted.append(names)
            yield found

    def _is_backed(self, links: pd.Index) -> bool:
        """Whether each has a Store or a Generator right behind it."""
        stored, fed = (self._meets(c, links, but=self.electric) for c in ("Store", "Generator"))
        return bool((stored | fed).all())

    def _tried(
        self,
        component: str,
        names: pd.Index,
        doubt: str = "",
        is_storage: bool = False,
        beside: pd.Index | None = None,
    ) -> Candidate:
        """Ask the model's own reader, which alone knows what it can take."""
        n, refusal = self.arrays.n, ""
        together = names if beside is None else names.append(beside)
        try:
            set_providers(n, component, together)
            arrays = NetworkArrays(n)
            zones = read_zones(arrays, [])
            for direction in DIRECTIONS:
                read_groups(arrays, zones, direction)
        except ChanceError as error:
            refusal = str(error)
        remove_providers(n, component, together)
        return Candidate(component, names, doubt, refusal, is_storage)
