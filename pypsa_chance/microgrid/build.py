"""A microgrid described in plain tables, as a PyPSA network in MW."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd
import pypsa

from pypsa_chance.errors import ChanceError
from pypsa_chance.microgrid.read import Battery, Microgrid, Wind, read_microgrid
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.declare.link_pairs import pair_links
from pypsa_chance.network.declare.providers import set_providers
from pypsa_chance.network.declare.uncertainty import set_uncertainty
from pypsa_chance.probability.distributions.standard import Beta, Normal, WeibullWind
from pypsa_chance.probability.distributions.wind import WindOutput

KW = 1e-3  # MW; multiply kW by it to get MW, and divide $/kWh by it to get $/MWh
BUS = "microgrid"


def import_microgrid(folder: str | os.PathLike[str]) -> Network:
    r"""Build a network from a folder of microgrid tables in kW, kWh and $.

    The folder holds `turbines.csv`, `hours.csv` and `load.csv`, and may hold `wind.csv`,
    `pv.csv` and `battery.csv`. Any of them may be an Excel workbook instead.
    docs/microgrid-format.md lists their columns, and ``pypsa-chance decc --copy-tables`` writes
    a folder to start from.

    Parameters
    ----------
    folder : str or os.PathLike
        The folder that holds the tables.

    Returns
    -------
    pypsa.Network
        A network in MW and MWh, ready for `optimize`. Load, wind and PV have their uncertainty
        declared, and the turbines and the battery are providers.

    Raises
    ------
    ChanceError
        If a table is missing, misnamed or wrong. The message lists all problems by file and line.

    Examples
    --------
    A load of 50 kW with a standard deviation of 10 % needs 8.2 kW of reserve for 95 %.

    >>> from pathlib import Path
    >>> import pypsa_chance as pc
    >>> tables = {
    ...     "turbines": [
    ...         "name,no_load_cost,start_up_cost,fuel_cost,reserve_cost,p_min_kw,p_max_kw",
    ...         "diesel,1,2,0.3,0.04,10,80",
    ...     ],
    ...     "hours": ["hour,load_mean_kw", "0,50"],
    ...     "load": ["parameter,value", "relative_std,0.1"],
    ... }
    >>> Path("island").mkdir()
    >>> for name, lines in tables.items():
    ...     _ = Path("island", f"{name}.csv").write_text("\n".join(lines))
    >>> n = pc.import_microgrid("island")
    >>> pc.requirement(n, 0.95).round(4).tolist()
    [0.0082]
    """
    return to_network(read_microgrid(folder))


def to_network(grid: Microgrid) -> Network:
    """The microgrid on one bus, with its uncertainty and providers declared."""
    n = pypsa.Network(name=grid.name)
    n.set_snapshots(pd.Index(grid.hours.index, name="snapshot"))
    n.add("Carrier", ["AC", "load", "turbine", "wind", "pv", "battery", "dump"])
    n.add("Bus", BUS, carrier="AC")
    hours = grid.hours.set_axis(n.snapshots)
    n.add("Load", "load", bus=BUS, carrier="load", p_set=hours["load_mean_kw"] * KW)
    set_uncertainty(
        n, "Load", "load", Normal(relative_std=grid.load_std, truncate=grid.load_truncate)
    )
    _add_turbines(n, grid.turbines)
    if grid.wind:
        _add_wind(n, grid.wind, hours["wind_shape"], hours["wind_scale_ms"])
    if grid.pv:
        _add_must_take(n, "pv", grid.pv.rated_kw, hours["pv_mean_pu"])
        set_uncertainty(n, "Generator", "pv", Beta(std_pu=hours["pv_std_pu"]))
    _add_dump_load(n, grid.battery)
    if grid.battery:
        _add_battery(n, grid.battery)
    return n


def _add_turbines(n: Network, turbines: pd.DataFrame) -> None:
    if turbines.empty:
        return
    if len(taken := turbines.index.intersection(["wind", "pv", "dump load"])):
        raise ChanceError(f"The importer uses the name {taken[0]!r} itself. Rename that turbine.")
    n.add(
        "Generator",
        turbines.index,
        bus=BUS,
        carrier="turbine",
        committable=True,
        up_time_before=0,
        p_nom=turbines["p_max_kw"] * KW,
        p_min_pu=turbines["p_min_kw"] / turbines["p_max_kw"],
        marginal_cost=turbines["fuel_cost"] / KW,
        stand_by_cost=turbines["no_load_cost"],
        start_up_cost=turbines["start_up_cost"],
    )
    cost = turbines["reserve_cost"] / KW
    set_providers(n, "Generator", turbines.index, cost=cost)
    if "start_time_min" in turbines:
        minutes = turbines["start_time_min"].dropna()
        set_providers(n, "Generator", minutes.index, cost=cost, start_time=minutes)


def _add_wind(n: Network, wind: Wind, shape: pd.Series, scale: pd.Series) -> None:
    """Schedule the mean output that the power curve gives under each hour's Weibull speed."""
    speeds = (wind.cut_in_ms, wind.rated_ms, wind.cut_out_ms)
    mean_pu = WindOutput(shape.to_numpy(), *speeds, scale.to_numpy()).moments()[0]
    _add_must_take(n, "wind", wind.rated_kw, pd.Series(mean_pu, index=n.snapshots))
    set_uncertainty(n, "Generator", "wind", WeibullWind(shape, *speeds, scale=scale))


def _add_must_take(n: Network, name: str, rated_kw: float, mean_pu: pd.Series) -> None:
    """Add a Generator that cannot be curtailed. A surplus goes to the dump load instead."""
    n.add(
        "Generator",
        name,
        bus=BUS,
        carrier=name,
        p_nom=rated_kw * KW,
        p_min_pu=mean_pu,
        p_max_pu=mean_pu,
    )


def _add_dump_load(n: Network, battery: Battery | None) -> None:
    """Add a free sink, large enough for all that the generators and the battery can put out."""
    supply = n.components["Generator"].static["p_nom"].sum()
    if battery:
        supply += battery.discharge_kw * KW
    n.add("Generator", "dump load", bus=BUS, carrier="dump", p_nom=supply, p_min_pu=-1, p_max_pu=0)


def _add_battery(n: Network, battery: Battery) -> None:
    """Add a Store with two Links.

    A StorageUnit would not do: PyPSA gives it neither a lowest level nor a price for charging.
    """
    final_level = pd.Series(np.nan, index=n.snapshots)
    final_level.iloc[-1] = battery.initial_kwh * KW
    n.add("Bus", "battery", carrier="battery")
    n.add(
        "Store",
        "battery",
        bus="battery",
        carrier="battery",
        e_nom=battery.max_kwh * KW,
        e_min_pu=battery.min_kwh / battery.max_kwh,
        e_initial=battery.initial_kwh * KW,
        e_set=final_level,
    )
    # The tables give the discharger's power and cost at the microgrid. PyPSA measures them where
    # the flow enters the Link, which is before its losses.
    efficiency_out = battery.discharge_efficiency
    n.add(
        "Link",
        ["charger", "discharger"],
        bus0=[BUS, "battery"],
        bus1=["battery", BUS],
        carrier="battery",
        efficiency=[battery.charge_efficiency, efficiency_out],
        p_nom=[battery.charge_kw * KW, battery.discharge_kw * KW / efficiency_out],
        marginal_cost=[-battery.charge_credit / KW, battery.discharge_cost / KW * efficiency_out],
    )
    set_providers(n, "Link", ["charger", "discharger"])
    pair_links(n, "charger", "discharger")
