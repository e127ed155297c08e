"""A sector-coupled investment study of five countries, with PyPSA-Eur's names and idioms.

The weather is Germany's day-ahead forecast of 2025, shifted and mixed for the other countries.
Sizes and costs are round, made-up figures of the right order.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import pypsa_chance as pc

HOURS = 8760
# `lag` is the hours by which wind comes later than in Germany, and `own` the share of it that
# comes from another year. Load, heat and plants are in GW.
COUNTRIES = pd.DataFrame(
    [
        ("DE", 10.4, 51.1, 0, 0.0, 55, 25, 0, 7),
        ("FR", 2.5, 46.6, -9, 0.4, 50, 18, 10, 5),
        ("NL", 5.6, 52.2, -4, 0.1, 13, 5, 0, 0),
        ("BE", 4.6, 50.6, -5, 0.15, 9, 4, 0, 1.3),
        ("NO", 8.5, 60.5, 3, 0.6, 15, 3, 30, 0),
    ],
    columns=["country", "x", "y", "lag", "own", "load", "heat", "hydro", "PHS"],
).set_index(pd.Index(["DE0 0", "FR0 0", "NL0 0", "BE0 0", "NO1 0"]))
NODES = COUNTRIES.index
LINES = [("DE0 0", "FR0 0", 5), ("DE0 0", "NL0 0", 5), ("FR0 0", "BE0 0", 4), ("BE0 0", "NL0 0", 3)]
CABLES = [("DE0 0", "NO1 0", 1.4), ("NL0 0", "NO1 0", 0.7)]
CARRIERS = {
    "AC": ("AC", "#70af1d"),
    "DC": ("DC", "#8a1caf"),
    "low voltage": ("Low Voltage", "#97ad8c"),
    "electricity": ("Electricity", "#110d63"),
    "electricity distribution grid": ("Distribution Grid", "#97ad8c"),
    "onwind": ("Onshore Wind", "#235ebc"),
    "offwind-ac": ("Offshore Wind (AC)", "#6895dd"),
    "solar": ("Solar", "#f9d002"),
    "solar rooftop": ("Rooftop Solar", "#ffea80"),
    "hydro": ("Reservoir & Dam", "#298c81"),
    "PHS": ("Pumped Hydro Storage", "#51dbcc"),
    "OCGT": ("Open-Cycle Gas", "#e0986c"),
    "CCGT": ("Combined-Cycle Gas", "#a85522"),
    "gas": ("Gas", "#e05b09"),
    "oil": ("Oil", "#c9c9c9"),
    "oil primary": ("Crude Oil", "#d2d2d2"),
    "oil refining": ("Oil Refining", "#e6e6e6"),
    "co2": ("CO2", "#f29dae"),
    "battery": ("Battery Storage", "#ace37f"),
    "battery charger": ("Battery Charger", "#88a75b"),
    "battery discharger": ("Battery Discharger", "#5d4e29"),
    "H2": ("Hydrogen", "#bf13a0"),
    "H2 Store": ("Hydrogen Storage", "#bf13a0"),
    "H2 Electrolysis": ("Electrolysis", "#ff29d9"),
    "H2 Fuel Cell": ("Fuel Cell", "#c251ae"),
    "rural heat": ("Rural Heat", "#ff5c5c"),
    "rural air heat pump": ("Air Heat Pump", "#36eb41"),
    "rural gas boiler": ("Gas Boiler", "#d4722e"),
}


def five_countries(data: Path, snapshots: int) -> pypsa.Network:
    """The study over one year, in `snapshots` segments of whole hours."""
    segment = np.arange(HOURS) * snapshots // HOURS
    hours = pd.date_range("2025-01-01", periods=HOURS, freq="h")
    starts = hours[np.searchsorted(segment, np.arange(snapshots))]
    profiles = {
        name: frame.groupby(segment).mean().set_axis(starts)
        for name, frame in _hourly_profiles(Path(data)).items()
    }
    n = pypsa.Network(name="Five countries")
    n.set_snapshots(starts)
    n.snapshot_weightings.loc[:, :] = np.bincount(segment)[:, None].astype(float)
    names, colours = zip(*CARRIERS.values(), strict=True)
    n.add("Carrier", list(CARRIERS), nice_name=list(names), color=list(colours))
    _add_grid(n, profiles)
    _add_renewables(n, profiles)
    _add_fuels_and_plants(n)
    _add_storage(n)
    _add_heat(n, profiles)
    return n


def tie_capacities(n: pypsa.Network, snapshots: pd.Index) -> None:
    """PyPSA-Eur's `extra_functionality`: an inverter or a connection has one size both ways.

    Each way bears half the cost here, so the study is also bounded without this.
    """
    size, links = n.model["Link-p_nom"], n.links[n.links.p_nom_extendable]
    chargers = links.index[links.carrier == "battery charger"]
    dischargers = chargers.str.replace("charger", "discharger")
    back = links.index[links.index.str.endswith("-reversed")]
    for name, ones, others, ratio in (
        ("charger_ratio", chargers, dischargers, links.efficiency[dischargers].values),
        ("bidirectional_sync", back.str.removesuffix("-reversed"), back, 1.0),
    ):
        other = size.loc[others].assign_coords(name=ones.values)
        n.model.add_constraints(size.loc[ones] - other * ratio == 0, name=f"Link-{name}")


def _hourly_profiles(data: Path) -> dict[str, pd.DataFrame]:
    files = ("Forecasted_consumption", "Forecasted_generation_Day-Ahead")
    paths = (data / "smard-de" / f"{name}_2024_2025_Hour.csv" for name in files)
    germany = pd.concat([pc.read_timeseries(path) for path in paths], axis=1)
    germany = germany.rename(columns=lambda name: name.split(" [")[0]).interpolate()
    before, year = germany.iloc[:HOURS], germany.iloc[-HOURS:]

    def by_node(column: str, peak: float, moves: bool) -> pd.DataFrame:
        this, other = (peak * (part[column] / part[column].max()).values for part in (year, before))
        return pd.DataFrame(
            {
                node: np.roll((1 - at.own) * this + at.own * other, at.lag if moves else 0)
                for node, at in COUNTRIES.iterrows()
            }
        )

    load = by_node("grid load", 1, False)
    winter = np.cos(2 * np.pi * (np.arange(HOURS) / HOURS - 0.05))[:, None] * np.ones(len(NODES))
    winter = pd.DataFrame(winter, columns=NODES)
    return {
        "load": load / load.mean() * COUNTRIES.load * 1e3,
        "onwind": by_node("Wind onshore", 0.9, True),
        "offwind-ac": by_node("Wind offshore", 0.89, True),
        "solar": by_node("Photovoltaics", 0.7, False),
        "heat": (1 + 0.8 * winter) * load / load.mean() * COUNTRIES.heat * 1e3,
        "cop": 3.2 - 0.8 * winter,
        "inflow": (0.42 - 0.25 * winter) * COUNTRIES.hydro * 1e3,
    }


def _add(n: pypsa.Network, component: str, carrier: str, nodes=NODES, **attributes) -> None:
    """One asset at each node, named after the node and its carrier."""
    by_position = {
        key: value.values if isinstance(value, pd.Index | pd.Series) else value
        for key, value in attributes.items()
    }
    n.add(component, nodes, suffix=f" {carrier}", carrier=carrier, **by_position)


def _add_buses(n: pypsa.Network, carrier: str, unit: str, nodes=NODES) -> pd.Index:
    place = {column: COUNTRIES[column][nodes] for column in ("x", "y", "country")}
    _add(n, "Bus", carrier, nodes, location=nodes, unit=unit, **place)
    return nodes + f" {carrier}"


def _add_both_ways(n: pypsa.Network, names: pd.Index, bus0, bus1, capital_cost, **shared) -> None:
    """A lossy connection, as a forward Link and one that runs back."""
    shared["capital_cost"] = capital_cost / 2
    n.add("Link", names, bus0=bus0, bus1=bus1, reversed=False, **shared)
    n.add("Link", names + "-reversed", bus0=bus1, bus1=bus0, reversed=True, **shared)


def _add_grid(n: pypsa.Network, profiles: dict[str, pd.DataFrame]) -> None:
    n.add("Bus", NODES, carrier="AC", v_nom=380, unit="MWh_el", **COUNTRIES[["x", "y", "country"]])
    n.buses["location"] = NODES
    for number, (start, end, size) in enumerate(LINES):
        n.add(
            "Line",
            str(number),
            bus0=start,
            bus1=end,
            carrier="AC",
            x=100 / size,
            r=10 / size,
            s_nom=size * 1e3 / 0.7,
            s_max_pu=0.7,
        )
    starts, ends, sizes = (list(column) for column in zip(*CABLES, strict=True))
    cables = pd.Index([f"relation/{number}-DC" for number in range(len(CABLES))])
    sizes = [size * 1e3 for size in sizes]
    _add_both_ways(n, cables, starts, ends, 0, carrier="DC", p_nom=sizes, efficiency=0.96)

    low = _add_buses(n, "low voltage", "MWh_el")
    carrier = "electricity distribution grid"
    shared = {"carrier": carrier, "efficiency": 0.97, "p_nom_extendable": True, "lifetime": 40}
    _add_both_ways(n, NODES + f" {carrier}", NODES.values, low.values, 47_000, **shared)
    n.add("Load", NODES, bus=low.values, carrier="electricity", p_set=profiles["load"])


def _add_renewables(n: pypsa.Network, profiles: dict[str, pd.DataFrame]) -> None:
    # The last figure is the potential, in MW for each MW of mean load.
    for carrier, profile, buses, cost, potential in (
        ("onwind", "onwind", NODES, 105_000, 4),
        ("offwind-ac", "offwind-ac", NODES, 200_000, 1),
        ("solar", "solar", NODES, 42_000, np.inf),
        ("solar rooftop", "solar", NODES + " low voltage", 46_000, 1.5),
    ):
        _add(
            n,
            "Generator",
            carrier,
            bus=buses,
            p_nom_extendable=True,
            p_nom_max=potential * COUNTRIES.load * 1e3,
            p_max_pu=profiles[profile].where(profiles[profile] > 0.01, 0),
            capital_cost=cost,
            marginal_cost=0.015,
            lifetime=30,
        )
    for carrier in ("hydro", "PHS"):
        nodes = NODES[COUNTRIES[carrier] > 0]
        dam = {"p_min_pu": 0, "efficiency_store": 0, "inflow": profiles["inflow"][nodes]}
        own = dam | {"max_hours": 1500} if carrier == "hydro" else {"efficiency_store": 0.87}
        _add(
            n,
            "StorageUnit",
            carrier,
            nodes,
            bus=nodes,
            p_nom=COUNTRIES[carrier][nodes] * 1e3,
            efficiency_dispatch=0.9 if carrier == "hydro" else 0.87,
            cyclic_state_of_charge=True,
            **{"max_hours": 6} | own,
        )


def _add_fuels_and_plants(n: pypsa.Network) -> None:
    europe = {"location": "EU", "x": -5.5, "y": 46}
    n.add("Bus", "co2 atmosphere", carrier="co2", unit="t_co2", **europe)
    n.add("Store", "co2 atmosphere", bus="co2 atmosphere", carrier="co2", e_nom=np.inf, e_min_pu=-1)
    n.carriers.loc["co2", "co2_emissions"] = -1.0
    n.add(
        "GlobalConstraint", "CO2Limit", carrier_attribute="co2_emissions", constant=1e8, sense="<="
    )
    for fuel in ("gas", "oil", "oil primary"):
        n.add("Bus", f"EU {fuel}", carrier=fuel, unit="MWh_LHV", **europe)
    for fuel, price in (("gas", 25), ("oil primary", 50)):
        name = f"EU {fuel}"
        n.add("Generator", name, bus=name, carrier=fuel, p_nom=1e6, marginal_cost=price)
    n.add(
        "Link",
        "EU oil refining",
        bus0="EU oil primary",
        bus1="EU oil",
        bus2="co2 atmosphere",
        carrier="oil refining",
        p_nom=1e6,
        efficiency=0.95,
        efficiency2=0.013,
    )
    for carrier, fuel, efficiency, cost, co2 in (
        ("OCGT", "gas", 0.41, 48_000, 0.198),
        ("CCGT", "gas", 0.58, 105_000, 0.198),
        ("oil", "oil", 0.35, 0, 0.257),
    ):
        built = {"p_nom": 0.05 * COUNTRIES.load * 1e3 / efficiency}
        _add(
            n,
            "Link",
            carrier,
            bus0=f"EU {fuel}",
            bus1=NODES,
            bus2="co2 atmosphere",
            efficiency=efficiency,
            efficiency2=co2,
            capital_cost=cost * efficiency,
            marginal_cost=4.5 * efficiency,
            lifetime=25,
            **built if carrier == "oil" else {"p_nom_extendable": True},
        )


def _add_storage(n: pypsa.Network) -> None:
    grown = {"p_nom_extendable": True, "lifetime": 20}
    for carrier, store, unit, cost, fills, empties in (
        (
            "battery",
            "battery",
            "MWh_el",
            12_000,
            ("battery charger", 0.98, 10_000),
            ("battery discharger", 0.98, 10_000),
        ),
        (
            "H2",
            "H2 Store",
            "MWh_LHV",
            150,
            ("H2 Electrolysis", 0.65, 90_000),
            ("H2 Fuel Cell", 0.5, 80_000),
        ),
    ):
        # Stores take most of the solver's time, so only some countries have each kind.
        nodes = NODES[:1] if carrier == "H2" else NODES[:4]
        buses = _add_buses(n, carrier, unit, nodes)
        sized = {"e_nom_extendable": True, "e_cyclic": True, "capital_cost": cost, "lifetime": 25}
        _add(n, "Store", store, nodes, bus=buses, **sized)
        for (name, efficiency, price), start, end in (
            (fills, nodes, buses),
            (empties, buses, nodes),
        ):
            ports = {"bus0": start, "bus1": end}
            _add(
                n, "Link", name, nodes, efficiency=efficiency, capital_cost=price, **ports, **grown
            )


def _add_heat(n: pypsa.Network, profiles: dict[str, pd.DataFrame]) -> None:
    heat = _add_buses(n, "rural heat", "MWh_th")
    _add(n, "Load", "rural heat", bus=heat, p_set=profiles["heat"])
    # A heat pump runs backwards, so that its capacity and cost are those of its heat.
    _add(
        n,
        "Link",
        "rural air heat pump",
        bus0=heat,
        bus1=NODES + " low voltage",
        efficiency=1 / profiles["cop"],
        p_min_pu=-1,
        p_max_pu=0,
        p_nom_extendable=True,
        capital_cost=95_000,
        lifetime=18,
    )
    _add(
        n,
        "Link",
        "rural gas boiler",
        bus0="EU gas",
        bus1=heat,
        bus2="co2 atmosphere",
        efficiency=0.97,
        efficiency2=0.198,
        p_nom_extendable=True,
        capital_cost=45_000,
        lifetime=20,
    )
