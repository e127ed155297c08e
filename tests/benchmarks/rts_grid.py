"""Days of RTS-GMLC on its 73 buses, as a linear programme without commitment.

The data are by DOE/NREL/ALLIANCE: github.com/GridMod/RTS-GMLC, folder RTS_Data.
"""

import pandas as pd
import pypsa
from rts_network import read_system

import pypsa_chance as pc

BASE_MVA = 100
RESERVE_COST = 4.0


def grid_network(folder, days):
    """Errors are 3 % of each load and 20 % of each wind forecast. Coal, gas and oil provide."""
    system, n = read_system(folder), pypsa.Network()
    buses, lines, cables = (
        pd.read_csv(folder / f"SourceData/{name}.csv", index_col=0)
        for name in ("bus", "branch", "dc_branch")
    )
    buses.index = buses.index.astype(str)
    hours = [pd.date_range(day, periods=24, freq="h") for day in days]
    n.set_snapshots(hours[0].append(hours[1:]))
    series = {name: frame.loc[n.snapshots] for name, frame in system.series.items()}

    def ends(table):
        return {"bus0": table["From Bus"].astype(str), "bus1": table["To Bus"].astype(str)}

    n.add("Bus", buses.index, x=buses["lng"], y=buses["lat"])
    n.add("Line", lines.index, x=lines["X"] / BASE_MVA, s_nom=lines["Cont Rating"], **ends(lines))
    n.add("Link", cables.index, p_nom=cables["MW Load"], p_min_pu=-1, **ends(cables))

    towns = buses[buses["MW Load"] > 0]
    share = towns["MW Load"] / towns.groupby("Area")["MW Load"].transform("sum")
    load = series["load"][towns["Area"].astype(str)].set_axis(towns.index, axis=1) * share
    n.add("Load", towns.index, bus=towns.index, p_set=load)

    units = system.units
    size, bus = units["PMax MW"], units["Bus ID"].astype(str)
    thermal = units[units["Fuel"].isin(["Coal", "NG", "Oil", "Nuclear"])]
    fuel = thermal["Fuel Price $/MMBTU"] * thermal["HR_incr_2"] / 1000 + thermal["VOM"]
    names = thermal.index
    n.add("Generator", names, bus=bus[names], p_nom=size[names], marginal_cost=fuel)
    for kind in "wind", "pv", "rooftop", "hydro":
        names = series[kind].columns
        available = series[kind] / size[names]
        n.add("Generator", names, bus=bus[names], p_nom=size[names], p_max_pu=available)

    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(relative_std=0.03))
    pc.set_uncertainty(n, "Generator", series["wind"].columns, pc.Normal(relative_std=0.2))
    flexible = thermal.index[thermal["Fuel"] != "Nuclear"]
    pc.set_providers(n, "Generator", flexible, cost=RESERVE_COST)
    return n
