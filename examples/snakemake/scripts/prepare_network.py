"""Two countries with made-up weather and costs, and what the previous horizon has built.

This stands in for the rules of PyPSA-Eur up to the solve. It knows nothing of reserves.
"""

import numpy as np
import pandas as pd
import pypsa

NODES = pd.Index(["DE0", "NO0"])
CARRIERS = {
    "AC": ("AC", "#70af1d"),
    "DC": ("DC", "#8a1caf"),
    "electricity": ("Electricity", "#110d63"),
    "gas": ("Gas", "#e05b09"),
    "OCGT": ("Open-Cycle Gas", "#e0986c"),
    "onwind": ("Onshore Wind", "#235ebc"),
    "offwind": ("Offshore Wind", "#6895dd"),
    "solar": ("Solar", "#f9d002"),
    "hydro": ("Reservoir & Dam", "#298c81"),
    "battery": ("Battery", "#ace37f"),
    "battery charger": ("Battery Charger", "#88a75b"),
    "battery discharger": ("Battery Discharger", "#5d4e29"),
}


def existing_system(hours: int, demand: float, gas_price: float) -> pypsa.Network:
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-04-01", periods=hours, freq="h"))
    n.snapshot_weightings[["objective", "generators"]] = 8760 / hours
    names, colours = zip(*CARRIERS.values(), strict=True)
    n.add("Carrier", list(CARRIERS), nice_name=list(names), color=list(colours))
    n.add("Bus", NODES, carrier="AC", country=["DE", "NO"], x=[10.4, 8.5], y=[51.1, 60.5])
    n.add("Bus", NODES, suffix=" battery", carrier="battery")
    n.add("Bus", "EU gas", carrier="gas")
    n.add("Link", "cable", bus0="DE0", bus1="NO0", carrier="DC", p_nom=1400, p_min_pu=-1)
    n.add("Generator", "EU gas", bus="EU gas", carrier="gas", p_nom=1e6, marginal_cost=gas_price)
    daily = 1 - 0.15 * np.cos(2 * np.pi * np.arange(hours) / 24)
    load = demand * np.outer(daily, [55_000, 15_000])
    n.add("Load", NODES, bus=NODES, carrier="electricity", p_set=load)
    dam = {"p_nom": 20_000, "p_min_pu": 0, "max_hours": 1000, "inflow": 12_000}
    n.add(
        "StorageUnit", "NO0 hydro", bus="NO0", carrier="hydro", cyclic_state_of_charge=True, **dam
    )
    return n


def add_options(n: pypsa.Network, year: int) -> None:
    """What can be built in this horizon."""

    def add(component: str, carrier: str, capital_cost: float, **attributes: object) -> None:
        nominal = "e_nom" if component == "Store" else "p_nom"
        attributes |= {f"{nominal}_extendable": True, "build_year": year, "carrier": carrier}
        names = NODES + f" {carrier}-{year}"
        n.add(component, names, capital_cost=capital_cost, **attributes)

    hour = np.arange(len(n.snapshots))[:, None]
    wind = 0.32 + 0.28 * np.sin(2 * np.pi * (hour + np.array([0, 9])) / 48)
    sun = np.maximum(-np.cos(2 * np.pi * hour / 24), 0).round(2) * [0.45, 0.3]
    nodes, cells = NODES.to_numpy(), (NODES + " battery").to_numpy()
    add("Generator", "onwind", 105_000, bus=nodes, p_max_pu=wind)
    add("Generator", "offwind", 170_000, bus=nodes, p_max_pu=wind + 0.2, p_nom_max=20_000)
    add("Generator", "solar", 42_000, bus=nodes, p_max_pu=sun)
    add("Link", "OCGT", 20_000, bus0="EU gas", bus1=nodes, efficiency=0.41)
    add("Store", "battery", 12_000, bus=cells, e_cyclic=True)
    add("Link", "battery charger", 20_000, bus0=nodes, bus1=cells, efficiency=0.98)
    add("Link", "battery discharger", 0, bus0=cells, bus1=nodes, efficiency=0.98)


def add_brownfield(n: pypsa.Network, previous: pypsa.Network) -> None:
    """Copy what has been built, with all its columns, and fix its size."""
    for component, nominal in ("Generator", "p_nom"), ("Link", "p_nom"), ("Store", "e_nom"):
        tables = previous.components[component]
        built = tables.static.query(f"build_year > 0 and {nominal}_opt > 10").copy()
        built[nominal], built[f"{nominal}_extendable"] = built[f"{nominal}_opt"], False
        series = (
            {"p_max_pu": tables.dynamic.p_max_pu[built.index]} if component == "Generator" else {}
        )
        n.add(component, built.index, **dict(built) | series)


year = int(snakemake.wildcards.year)
params = snakemake.params
n = existing_system(params.hours, params.demand[year], params.gas_price[year])
add_options(n, year)
if snakemake.input.previous:
    add_brownfield(n, pypsa.Network(snakemake.input.previous))
n.export_to_netcdf(snakemake.output.network)
