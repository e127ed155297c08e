"""The layers of the stacked plots, and the colour and legend label of each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pypsa_chance.display.axes import LEGEND_WIDTH
from pypsa_chance.display.colours import GREY, as_hex, assign_colours
from pypsa_chance.display.names import abbreviated, visible
from pypsa_chance.errors import listing, warn
from pypsa_chance.network.arrays import NetworkArrays

# The legend's entries that are not layers. A layer of the same name must not look like them.
LOAD, SHORTFALL, REQUIREMENT = "load", "shortfall", "requirement"
LEAST_REQUIREMENT = "least in any schedule"
_LIGHT_GREY = "#e0dcd8"
_WITH_CARRIER = ("Generator", "StorageUnit", "Store", "Link")


@dataclass(frozen=True, order=True)
class Layer:
    """One band of a stacked plot.

    It is a single asset, or all assets of a carrier, or all assets of a component that have no
    carrier, or the small layers joined into one, or the exchange that balances a zone.
    """

    kind: Literal["asset", "carrier", "component", "others", "exchange"]
    name: str
    component: str = ""  # of an asset
    carrier: str = ""


@dataclass(frozen=True)
class Carriers:
    """The `color` and `nice_name` of those carriers in `n.carriers` that have one."""

    colours: Mapping[str, str]
    nice_names: Mapping[str, str]  # each unlike the others
    as_given: Mapping[str, str]  # the nice names, which several carriers may share

    @classmethod
    def of(cls, arrays: NetworkArrays) -> Carriers:
        colours, nice_names = (arrays.labels("Carrier", key) for key in ("color", "nice_name"))
        # PyPSA-Eur gives several carriers one nice name. Each then keeps its own name beside it.
        uses = Counter(nice_name or carrier for carrier, nice_name in nice_names.items())
        in_use = {c for component in _WITH_CARRIER for c in arrays.labels(component, "carrier")}
        uses.update(in_use.difference(nice_names.index))
        return cls(
            colours=colours[colours != ""].to_dict(),
            nice_names={
                carrier: nice_name if uses[nice_name] == 1 else f"{nice_name} ({carrier})"
                for carrier, nice_name in nice_names.items()
                if nice_name not in ("", carrier)
            },
            as_given=nice_names[nice_names != ""].to_dict(),
        )

    def label(self, carrier: str) -> str:
        return self.nice_names.get(carrier, carrier)


def goes_by_carriers(arrays: NetworkArrays) -> bool:
    """Whether the carrier of every plant has a nice name. Its author then thinks in carriers."""
    named = arrays.labels("Carrier", "nice_name")
    in_use = {c for kind in ("Generator", "StorageUnit") for c in arrays.labels(kind, "carrier")}
    return bool(in_use) and in_use <= set(named.index[named != ""])


def layer_colours(
    plots_by_zone: Iterable[Sequence[Collection[Layer]]], carriers: Carriers
) -> dict[Layer, str]:
    """One colour for each layer, which it has in every plot of every zone.

    A carrier has its colour from `n.carriers`. An asset has its carrier's colour, or a shade of
    it if its zone shows several assets of that carrier.
    """
    plots: list[Collection[Layer]] = []
    for of_zone in plots_by_zone:
        # A zone's plots are read side by side, so its assets must differ across them too.
        assets = {layer for plot in of_zone for layer in plot if layer.kind == "asset"}
        plots += [*of_zone, assets]
    # Layers are ranked by name and not by size, so that another dispatch keeps the colours.
    layers = sorted({layer for plot in plots for layer in plot}, key=_precedence)
    families = {layer: _family(layer) for layer in layers}
    given: dict[Hashable, str] = {"others": GREY, "exchange": _LIGHT_GREY}
    unknown = []
    for carrier in sorted({layer.carrier for layer in layers}.intersection(carriers.colours)):
        if colour := as_hex(carriers.colours[carrier]):
            given["carrier", carrier] = colour
        else:
            unknown.append(carrier)
    if unknown:
        warn(
            f"The color of {listing(unknown)} in n.carriers cannot be drawn, so the plots use "
            "another. Give a name such as 'teal', or a code such as '#008080'."
        )
    return assign_colours(families, given, plots)


def layer_labels(
    shown: Iterable[Layer], all_layers: Collection[Layer], carriers: Carriers
) -> dict[Layer, str]:
    """A legend label for each `shown` layer, which none of the other layers has."""
    names = {
        layer: visible(carriers.label(layer.name) if layer.kind == "carrier" else layer.name)
        for layer in all_layers
    }
    all_names = {*names.values()}
    uses = Counter([*names.values(), LOAD, SHORTFALL, REQUIREMENT, LEAST_REQUIREMENT])
    labels = {}
    for layer in shown:
        name = names[layer]
        labels[layer] = abbreviated(name, LEGEND_WIDTH, all_names)
        if uses[name] > 1 and layer.kind in ("asset", "carrier"):
            labels[layer] += f" ({layer.component or 'carrier'})"
    return labels


def _family(layer: Layer) -> Hashable:
    """What decides a layer's colour."""
    if layer.carrier:
        return "carrier", layer.carrier
    return layer.kind if layer.kind in ("others", "exchange") else layer


def _precedence(layer: Layer) -> tuple[bool, bool, str, Layer]:
    """Carriers choose their colours first, then assets that have a carrier, then the rest."""
    return not layer.carrier, layer.kind != "carrier", layer.carrier, layer
