"""The sizes that --battery-kwh and --battery-kw give to a network's battery."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_chance.cli.inputs import given
from pypsa_chance.display.numbers import number
from pypsa_chance.errors import ChanceError, listing, suggestion
from pypsa_chance.network.arrays import NetworkArrays

if TYPE_CHECKING:
    from pypsa_chance.network.arrays import Network

UNITS = {"battery_kwh": "kWh", "battery_kw": "kW"}
NOTE = "The costs are those of operation. What the battery costs to buy is not in them."
_MW_PER_KW = 1e-3
_DIGITS = 10  # Enough to repeat a size as it was typed.
# The levels in MWh, which keep their share of the capacity.
_LEVELS = {
    "Store": ("e_initial", "e_set"),
    "StorageUnit": ("state_of_charge_initial", "state_of_charge_set"),
}


def battery_sizes(args: Namespace) -> dict[str, list[float]]:
    """The values of each flag that was given, by the name that `Battery.resize` has for it."""
    sizes = given(args, *UNITS)
    if args.battery and not sizes:
        raise ChanceError(
            "--battery names the battery for --battery-kwh or --battery-kw. Give one."
        )
    for name, values in sizes.items():
        if min(values) < 0 or len(set(values)) < len(values):
            raise ChanceError(f"--{name.replace('_', '-')} takes different sizes of 0 or more.")
    return sizes


def size_columns(table: pd.DataFrame) -> dict[str, list[str]]:
    """The sizes in a table's index, as text for printing."""
    return {
        f"battery {unit}": [number(size, _DIGITS) for size in table.index.get_level_values(name)]
        for name, unit in UNITS.items()
        if name in table.index.names
    }


def plot_by_size(values: pd.Series, ylabel: str, ax: Any) -> None:
    """Plot against the first size that varies, with a line for each value of the other levels."""
    levels = values.index.to_frame(index=False)
    sizes = [name for name in UNITS if name in levels]
    across = next((name for name in sizes if levels[name].nunique() > 1), sizes[0])
    rest = [name for name in levels if name != across]
    for labels, rows in levels.groupby(rest, sort=False):
        rows = rows.sort_values(across)
        words = [
            f"{label:g} {UNITS[name]}" if name in UNITS else str(label)
            for name, label in zip(rest, labels, strict=True)
        ]
        ax.plot(rows[across], values.iloc[rows.index].to_numpy(), "o-", label=", ".join(words))
    ax.legend(frameon=False)
    ax.ticklabel_format(useOffset=False)
    ax.set(xlabel=f"Battery ({UNITS[across]})", ylabel=ylabel)
    ax.grid(alpha=0.3)


@dataclass(frozen=True)
class Battery:
    """A StorageUnit, or a Store with the Links at its bus."""

    component: str
    name: str

    @classmethod
    def of(cls, n: Network, name: str | None) -> Battery:
        """The one that is named, or else the network's only one."""
        arrays = NetworkArrays(n)
        known = [cls(kind, own) for kind in _LEVELS for own in arrays.in_service(kind)]
        names = [battery.name for battery in known]
        found = [battery for battery in known if name in (None, battery.name)]
        if not known:
            raise ChanceError(
                "There is no battery to resize: no battery.csv, Store or StorageUnit."
            )
        if not found:
            raise ChanceError(f"There is no storage {name!r}. {suggestion(name, names)}")
        if len(found) > 1:
            fix = "Rename one" if name else "Choose one with --battery"
            raise ChanceError(f"The battery may be any of {listing(b.name for b in found)}. {fix}.")
        return found[0]

    def resize(
        self, n: Network, battery_kwh: float | None = None, battery_kw: float | None = None
    ) -> None:
        """Set the energy capacity, the power each way at the grid, or both. The other stays."""
        arrays, names = NetworkArrays(n), pd.Index([self.name])
        _refuse_extendable(arrays, self.component, names)
        capacity = arrays.capacity(self.component, names)[0, 0]
        is_store = self.component == "Store"
        old = (
            capacity
            if is_store
            else capacity * arrays.static("StorageUnit", "max_hours", names)[0, 0]
        )
        energy = old if battery_kwh is None else battery_kwh * _MW_PER_KW
        if is_store:
            arrays.write_static("Store", "e_nom", names, energy)
            if battery_kw is not None:
                self._resize_links(arrays, battery_kw * _MW_PER_KW)
        else:
            power = capacity if battery_kw is None else battery_kw * _MW_PER_KW
            energy = energy if power else 0.0  # A StorageUnit's energy is a multiple of its power.
            arrays.write_static("StorageUnit", "p_nom", names, power)
            arrays.write_static("StorageUnit", "max_hours", names, energy / power if power else 1.0)
        share = energy / old if old else 0.0
        initial, fixed = _LEVELS[self.component]
        levels = arrays.by_scenario(arrays.static(self.component, initial, names))[:, 0, 0]
        arrays.write_static(self.component, initial, names, levels * share)
        if np.isfinite(levels := arrays.values(self.component, fixed, names)).any():
            arrays.write_series(self.component, fixed, names, levels * share)

    def _resize_links(self, arrays: NetworkArrays, megawatts: float) -> None:
        bus = arrays.labels("Store", "bus")[self.name]
        links = arrays.assets("Link").index
        chargers, dischargers = (links[arrays.labels("Link", p) == bus] for p in ("bus1", "bus0"))
        if len(chargers) != 1 or len(dischargers) != 1:
            raise ChanceError(
                f"--battery-kw needs one Link into the bus of Store {self.name!r} and one out of "
                f"it, not {len(chargers)} and {len(dischargers)}."
            )
        _refuse_extendable(arrays, "Link", chargers.append(dischargers))
        # PyPSA measures a Link's power before its losses.
        efficiency = arrays.values("Link", "efficiency", dischargers).mean()
        arrays.write_static("Link", "p_nom", chargers, megawatts)
        arrays.write_static("Link", "p_nom", dischargers, megawatts / efficiency)


def _refuse_extendable(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    if len(open_sized := names[arrays.extendable(component, names)]):
        raise ChanceError(
            f"{component} {listing(open_sized)} is extendable, so a solve chooses its size. Fix "
            "its capacity to compare sizes."
        )
