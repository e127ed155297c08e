"""One day of RTS-GMLC as a PyPSA unit commitment. docs/evidence/rts-gmlc.md says what it omits.

The data are by DOE/NREL/ALLIANCE: github.com/GridMod/RTS-GMLC, folder RTS_Data.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

import pypsa_chance as pc

BUS = "system"
LARGEST_CLUSTER = 9
SERIES = {
    "load": "Load/DAY_AHEAD_regional_Load.csv",
    "wind": "WIND/DAY_AHEAD_wind.csv",
    "real_wind": "WIND/REAL_TIME_wind.csv",
    "pv": "PV/DAY_AHEAD_pv.csv",
    "rooftop": "RTPV/DAY_AHEAD_rtpv.csv",
    "hydro": "Hydro/DAY_AHEAD_hydro.csv",
    "csp": "CSP/DAY_AHEAD_Natural_Inflow.csv",
}


@dataclass(frozen=True)
class System:
    units: pd.DataFrame
    clusters: pd.DataFrame
    storage: pd.DataFrame
    series: dict[str, pd.DataFrame]
    flexibility: pd.Series


def read_system(folder):
    units = pd.read_csv(folder / "SourceData/gen.csv", index_col=0)
    storage = pd.read_csv(folder / "SourceData/storage.csv").query("position == 'head'")
    files = folder / "timeseries_data_files"
    by_day = pd.read_csv(files / "Reserves/DAY_AHEAD_regional_Flex_Up.csv")
    hours = pd.date_range(pd.to_datetime(by_day.iloc[:, :3])[0], periods=24 * len(by_day), freq="h")
    return System(
        units,
        thermal_clusters(units),
        storage.set_index("GEN UID"),
        {name: pc.read_timeseries(files / file) for name, file in SERIES.items()},
        pd.Series(by_day.iloc[:, 3:].to_numpy(float).ravel(), hours),
    )


def thermal_clusters(units):
    """Units of one type and like cost, with the mean of their figures and their `count`."""
    units = units[units["Fuel"].isin(["Coal", "NG", "Oil", "Nuclear"])]
    low, high, fuel = units["PMin MW"], units["PMax MW"], units["Fuel Price $/MMBTU"]
    points = units[[f"Output_pct_{i}" for i in range(4)]].to_numpy() * high.to_numpy()[:, None]
    heat_rates = units[[f"HR_incr_{i}" for i in (1, 2, 3)]] / 1000  # MMBTU per MWh
    at_low = fuel * units["HR_avg_0"] / 1000 * low + units["VOM"] * low
    slope = fuel * (np.diff(points) * heat_rates).sum(axis=1) / (high - low) + units["VOM"]
    table = pd.DataFrame(
        {
            "p_nom_mod": high,
            "p_min_pu": low / high,
            "marginal_cost": slope,
            "stand_by_cost": at_low - slope * low,
            "start_up_cost": fuel * units["Start Heat Warm MBTU"] + units["Non Fuel Start Cost $"],
            "min_up_time": np.ceil(units["Min Up Time Hr"]).clip(upper=24),
            "min_down_time": np.ceil(units["Min Down Time Hr"]).clip(upper=24),
        }
    )
    by_type = (slope + table["stand_by_cost"] / high).groupby(units["Unit Group"])
    size = by_type.transform("size")
    part = (by_type.rank(method="first") - 1) * np.ceil(size / LARGEST_CLUSTER) // size
    names = units["Category"] + " " + units["Unit Group"] + " " + (part + 1).astype(int).astype(str)
    return table.groupby(names).mean().assign(count=names.value_counts())


def day_network(system, day):
    """The day-ahead problem, with the same providers for every rule."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range(day, periods=24, freq="h"))
    today = {name: frame.loc[n.snapshots] for name, frame in system.series.items()}
    total = {name: frame.sum(axis=1) for name, frame in today.items()}
    n.add("Carrier", "AC")
    n.add("Bus", BUS)
    n.add("Load", "load", bus=BUS, p_set=total["load"] - total["rooftop"] - total["hydro"])
    clusters = system.clusters
    n.add(
        "Generator",
        clusters.index,
        bus=BUS,
        committable=True,
        p_nom=clusters["p_nom_mod"] * clusters["count"],
        up_time_before=0,
        **clusters.drop(columns=["count", "min_up_time", "min_down_time"]),
    )
    size = system.units["PMax MW"]
    farms, solar = today["wind"].columns, size[today["pv"].columns].sum()
    n.add("Generator", farms, bus=BUS, p_nom=size[farms], p_max_pu=today["wind"] / size[farms])
    n.add("Generator", "pv", bus=BUS, p_nom=solar, p_max_pu=total["pv"] / solar)
    _add_storage(n, system, total["csp"])
    eligible = n.generators.index[~n.generators.index.str.startswith("Nuclear")]
    pc.set_providers(n, "Generator", eligible)
    return n


def _add_storage(n, system, sunshine):
    power, energy = system.units["PMax MW"], 1000 * system.storage["Max Volume GWh"]
    csp, battery = "212_CSP_1", "313_STORAGE_1"
    common = {"bus": BUS, "cyclic_state_of_charge": True}
    n.add(
        "StorageUnit",
        csp,
        p_nom=power[csp],
        p_min_pu=0,
        max_hours=energy[csp] / power[csp],
        inflow=sunshine,
        marginal_cost=system.units.loc[csp, "VOM"],
        **common,
    )
    n.add(
        "StorageUnit",
        battery,
        p_nom=power[battery],
        max_hours=energy[battery] / power[battery],
        efficiency_store=system.units.loc[battery, "Storage Roundtrip Efficiency"] / 100,
        **common,
    )


def cluster_rows(clusters):
    """An `extra_functionality` with a free first hour, and the clusters' minimum times.

    PyPSA's own `min_down_time` would let only one unit of a cluster run.
    """

    def add(n, snapshots):
        model, status = n.model, n.model["Generator-status"]
        table = xr.Dataset(clusters.loc[status.indexes["name"]].rename_axis("name"))
        starts = model.constraints["Generator-com-transition-start-up"]
        starts.update(rhs=starts.rhs - table["count"] * (starts.rhs["snapshot"] == snapshots[0]))
        hour = np.arange(len(snapshots))
        lag = xr.DataArray(hour[:, None] - hour, {"snapshot": snapshots, "then": hour})

        def recent(event, within):
            events = model[f"Generator-{event}"]
            events.relax()  # whole statuses keep these whole, and the solver is quicker
            counts = ((lag >= 0) & (lag < table[within])).astype(float)
            return (events.rename(snapshot="then").assign_coords(then=hour) * counts).sum("then")

        model.add_constraints(recent("start_up", "min_up_time") - status <= 0, name="cluster-up")
        resting = recent("shut_down", "min_down_time")
        model.add_constraints(resting + status <= table["count"], name="cluster-down")

    return add
