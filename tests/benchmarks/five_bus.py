"""Prescient's five-bus example as a PyPSA network, read as Prescient reads it.

The data are by NTESS: github.com/grid-parity-exchange/Prescient, folder examples/5bus.
"""

import numpy as np
import pandas as pd
import pypsa

import pypsa_chance as pc

RESERVE_SHARE = 0.1
MUST_TAKE = ["1_HYDRO", "2_RTPV"]


def five_bus(folder, start, hours):
    """The network with its forecasts, the rule for reserve, and the real outcome."""
    n = pypsa.Network(snapshots=pd.date_range(start, periods=hours, freq="h"))
    buses = pd.read_csv(folder / "bus.csv", dtype={"Bus ID": str, "Area": str}, index_col=0)
    branches = pd.read_csv(folder / "branch.csv", dtype={"From Bus": str, "To Bus": str})
    units = pd.read_csv(folder / "gen.csv", dtype={"Bus ID": str}, index_col=0)
    n.add("Bus", buses.index)
    branches = branches.set_index("UID")
    n.add(
        "Line",
        branches.index,
        bus0=branches["From Bus"],
        bus1=branches["To Bus"],
        x=branches["X"] * branches["Tr Ratio"].replace(0, 1) / 100,
        s_nom=branches["Cont Rating"],
    )
    # Prescient's hourly dispatch takes the first of each hour's readings, and not their mean.
    forecast = _by_asset(folder, "DAY_AHEAD", 60, buses).loc[n.snapshots]
    actual = _by_asset(folder, "REAL_TIME", 5, buses).loc[n.snapshots]
    loads = forecast.columns.difference(units.index)
    n.add("Load", loads, bus=loads.str.removeprefix("load "), p_set=forecast[loads])
    for name in forecast.columns.intersection(units.index):
        size = units.at[name, "PMax MW"]
        available = forecast[name] / size
        lowest = available if name in MUST_TAKE else 0.0
        bus = units.at[name, "Bus ID"]
        n.add("Generator", name, bus=bus, p_nom=size, p_max_pu=available, p_min_pu=lowest)
    before = pd.read_csv(folder / "initial_status.csv", index_col=False)
    for name in before:
        _add_thermal(n, name, units.loc[name], *before[name].iloc[:2])
    pc.set_providers(n, "Generator", before.columns)
    return n, pc.ChanceReserves(floor=RESERVE_SHARE * forecast[loads].sum(axis=1)), actual


def _series(path, minutes):
    table = pd.read_csv(path)
    into_day = pd.to_timedelta((table.pop("Period") - 1) * minutes, "min")
    return table.iloc[:, 3:].set_axis(pd.to_datetime(table.iloc[:, :3]) + into_day)


def _by_asset(folder, kind, minutes, buses):
    """Each area's load is split among its buses."""
    by_area = _series(folder / f"{kind}_load.csv", minutes)
    share = buses["MW Load"] / buses.groupby("Area")["MW Load"].transform("sum")
    loads = {
        f"load {bus}": by_area[buses.at[bus, "Area"]] * share[bus] for bus in share.index[share > 0]
    }
    return _series(folder / f"{kind}_renewables.csv", minutes).assign(**loads)


def _add_thermal(n, name, unit, hours_on, output):
    size, lowest, fuel = unit["PMax MW"], unit["PMin MW"], unit["Fuel Price $/MMBTU"]
    points = np.round(unit.filter(like="Output_pct").dropna().to_numpy(float) * size, 1)
    prices = fuel * unit.filter(like="HR_incr").dropna().to_numpy(float) / 1000
    at_first_point = fuel * unit["HR_avg_0"] / 1000 * points[0]
    # Below the curve's first point, Prescient continues its first segment.
    curve = {0.0: 0.0} | dict(zip(points[1:] / size, prices, strict=True))
    ramp = min(60 * unit["Ramp Rate MW/Min"] / size, 1)
    n.add(
        "Generator",
        name,
        bus=unit["Bus ID"],
        p_nom=size,
        p_min_pu=lowest / size,
        committable=True,
        marginal_cost=curve,
        stand_by_cost=at_first_point - prices[0] * points[0],
        # PyPSA has one price for a start, so the coldest counts.
        start_up_cost=fuel * unit.filter(like="Start Heat").max(),
        min_up_time=int(unit["Min Up Time Hr"]),
        min_down_time=int(unit["Min Down Time Hr"]),
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
        ramp_limit_start_up=lowest / size,
        ramp_limit_shut_down=lowest / size,
        up_time_before=int(max(hours_on, 0)),
        down_time_before=int(max(-hours_on, 0)),
        p_init=output,
    )
