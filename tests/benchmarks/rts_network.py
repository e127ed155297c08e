"""RTS-GMLC on its 73 buses, as a linear programme or with commitment.

The data are by DOE/NREL/ALLIANCE: github.com/GridMod/RTS-GMLC, folder RTS_Data.
docs/evidence/rts-gmlc.md says what is left out.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

import pypsa_chance as pc

BASE_MVA = 100
LINE_MARGIN = 0.7  # the usual stand-in for the outage of a line; at full ratings few of them fill
RESERVE_COST = 4.0
TURBINE_START = 15  # minutes, the published hot start of the gas turbines
BATTERY = "313_STORAGE_1"
SERIES = {
    "load": "Load/DAY_AHEAD_regional_Load.csv",
    "wind": "WIND/DAY_AHEAD_wind.csv",
    "real_wind": "WIND/REAL_TIME_wind.csv",
    "pv": "PV/DAY_AHEAD_pv.csv",
    "rooftop": "RTPV/DAY_AHEAD_rtpv.csv",
    "hydro": "Hydro/DAY_AHEAD_hydro.csv",
}


@dataclass(frozen=True)
class System:
    tables: dict[str, pd.DataFrame]
    series: dict[str, pd.DataFrame]

    @property
    def units(self):
        return self.tables["gen"]

    @property
    def thermal(self):
        return self.units[self.units["Fuel"].isin(["Coal", "NG", "Oil", "Nuclear"])]


def read_system(folder):
    tables = {
        name: pd.read_csv(folder / f"SourceData/{name}.csv", index_col=0).rename(index=str)
        for name in ("bus", "branch", "dc_branch", "gen", "storage")
    }
    files = folder / "timeseries_data_files"
    return System(tables, {name: pc.read_timeseries(files / file) for name, file in SERIES.items()})


def linear_network(system, days):
    """Errors are 3 % of each load and 20 % of each wind forecast. Coal, gas and oil provide."""
    hours = [pd.date_range(day, periods=24, freq="h") for day in days]
    n, thermal = _without_thermal_units(system, hours[0].append(hours[1:])), system.thermal
    n.add(
        "Generator",
        thermal.index,
        bus=thermal["Bus ID"].astype(str),
        p_nom=thermal["PMax MW"],
        marginal_cost=thermal["Fuel Price $/MMBTU"] * thermal["HR_incr_2"] / 1000 + thermal["VOM"],
    )
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(relative_std=0.03))
    pc.set_uncertainty(n, "Generator", system.series["wind"].columns, pc.Normal(relative_std=0.2))
    pc.set_providers(n, "Generator", thermal.index[thermal["Fuel"] != "Nuclear"], cost=RESERVE_COST)
    return n


def committed_network(system, hours):
    """No errors are declared, and reserve is free."""
    n, plants = _without_thermal_units(system, hours), _thermal_plants(system.thermal)
    kind = plants.pop("kind")
    is_turbine = kind == "CT"
    n.add(
        "Generator",
        plants.index,
        committable=True,
        up_time_before=plants["min_up_time"].where(~is_turbine, 0),
        down_time_before=plants["min_down_time"].where(is_turbine, 0),
        **plants,
    )
    battery, volume = system.units.loc[BATTERY], system.tables["storage"]["Max Volume GWh"]
    n.add(
        "StorageUnit",
        BATTERY,
        bus=str(battery["Bus ID"]),
        p_nom=battery["PMax MW"],
        max_hours=1000 * volume[BATTERY].iloc[0] / battery["PMax MW"],
        efficiency_store=battery["Storage Roundtrip Efficiency"] / 100,
        cyclic_state_of_charge=True,
    )
    pc.set_providers(n, "Generator", plants.index[~is_turbine & (kind != "NUCLEAR")])
    pc.set_providers(n, "Generator", plants.index[is_turbine], start_time=TURBINE_START)
    return n


def _thermal_plants(units):
    """The units of one type at one bus form a plant, which starts and stops as a whole."""
    low, high, fuel = units["PMin MW"], units["PMax MW"], units["Fuel Price $/MMBTU"]
    points = units[[f"Output_pct_{i}" for i in range(4)]].to_numpy() * high.to_numpy()[:, None]
    heat_rates = units[[f"HR_incr_{i}" for i in (1, 2, 3)]] / 1000  # MMBTU per MWh
    at_low = (fuel * units["HR_avg_0"] / 1000 + units["VOM"]) * low
    slope = fuel * (np.diff(points) * heat_rates).sum(axis=1) / (high - low) + units["VOM"]
    alike = {
        "kind": units["Unit Type"],
        "bus": units["Bus ID"].astype(str),
        "p_min_pu": low / high,
        "min_up_time": np.ceil(units["Min Up Time Hr"]).astype(int),
        "min_down_time": np.ceil(units["Min Down Time Hr"]).astype(int),
    }
    summed = {
        "p_nom": high,
        "stand_by_cost": at_low - slope * low,
        "start_up_cost": fuel * units["Start Heat Warm MBTU"] + units["Non Fuel Start Cost $"],
    }
    how = dict.fromkeys(alike, "first") | dict.fromkeys(summed, "sum") | {"marginal_cost": "mean"}
    table = pd.DataFrame(alike | summed | {"marginal_cost": slope})
    return table.groupby(alike["bus"] + " " + units["Unit Group"]).agg(how)


def _without_thermal_units(system, hours):
    n = pypsa.Network(snapshots=hours)
    buses, lines, cables = (system.tables[name] for name in ("bus", "branch", "dc_branch"))
    series = {name: frame.loc[hours] for name, frame in system.series.items()}

    def ends(table):
        return {"bus0": table["From Bus"].astype(str), "bus1": table["To Bus"].astype(str)}

    n.add("Bus", buses.index, x=buses["lng"], y=buses["lat"])
    rating = {"s_nom": lines["Cont Rating"], "s_max_pu": LINE_MARGIN}
    n.add("Line", lines.index, x=lines["X"] / BASE_MVA, **rating, **ends(lines))
    n.add("Link", cables.index, p_nom=cables["MW Load"], p_min_pu=-1, **ends(cables))

    # Each area's load is split among its buses.
    towns = buses[buses["MW Load"] > 0]
    share = towns["MW Load"] / towns.groupby("Area")["MW Load"].transform("sum")
    load = series["load"][towns["Area"].astype(str)].set_axis(towns.index, axis=1) * share
    n.add("Load", towns.index, bus=towns.index, p_set=load)

    size, bus = system.units["PMax MW"], system.units["Bus ID"].astype(str)
    for kind in "wind", "pv", "rooftop", "hydro":
        names = series[kind].columns
        available = series[kind] / size[names]
        n.add("Generator", names, bus=bus[names], p_nom=size[names], p_max_pu=available)
    return n
