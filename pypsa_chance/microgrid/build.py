"""A microgrid described in plain tables, as a PyPSA network in MW."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_chance.errors import ChanceError
from pypsa_chance.microgrid.read import Microgrid, read_microgrid
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.declare.link_pairs import pair_links
from pypsa_chance.network.declare.providers import set_providers
from pypsa_chance.network.declare.uncertainty import set_uncertainty
from pypsa_chance.probability.distributions.standard import Beta, Normal, WeibullWind
from pypsa_chance.probability.distributions.wind import WindOutput

KW = 1e-3  # in MW
BUS = "microgrid"


def import_microgrid(folder: str | Path) -> Network:
    """Read a folder of microgrid tables in kW, with its uncertainty and providers declared."""
    return to_network(read_microgrid(folder))


def to_network(grid: Microgrid) -> Network:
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
    if wind := grid.wind:
        shape, scale = hours["wind_shape"], hours["wind_scale_ms"]
        speeds = (wind.cut_in_ms, wind.rated_ms, wind.cut_out_ms)
        mean = WindOutput(shape.to_numpy(), *speeds, scale.to_numpy()).moments()[0]
        _add_must_take(n, "wind", wind.rated_kw, pd.Series(mean, index=n.snapshots))
        set_uncertainty(n, "Generator", "wind", WeibullWind(shape, *speeds, scale=scale))
    if grid.pv:
        _add_must_take(n, "pv", grid.pv.rated_kw, hours["pv_mean_pu"])
        set_uncertainty(n, "Generator", "pv", Beta(std_pu=hours["pv_std_pu"]))
    # Large enough for all that the generators and the battery could ever put out.
    supply = n.components["Generator"].static["p_nom"].sum()
    supply += grid.battery.discharge_kw * KW if grid.battery else 0
    n.add("Generator", "dump load", bus=BUS, carrier="dump", p_nom=supply, p_min_pu=-1, p_max_pu=0)
    _add_battery(n, grid)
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
    set_providers(n, "Generator", turbines.index, cost=turbines["reserve_cost"] / KW)


def _add_must_take(n: Network, name: str, rated_kw: float, mean_pu: pd.Series) -> None:
    n.add(
        "Generator",
        name,
        bus=BUS,
        carrier=name,
        p_nom=rated_kw * KW,
        p_min_pu=mean_pu,
        p_max_pu=mean_pu,
    )


def _add_battery(n: Network, grid: Microgrid) -> None:
    """A Store with two Links, which states the floor and both prices in plain PyPSA."""
    if not (battery := grid.battery):
        return
    final = pd.Series(np.nan, index=n.snapshots)
    final.iloc[-1] = battery.initial_kwh * KW
    n.add("Bus", "battery", carrier="battery")
    n.add(
        "Store",
        "battery",
        bus="battery",
        carrier="battery",
        e_nom=battery.max_kwh * KW,
        e_min_pu=battery.min_kwh / battery.max_kwh,
        e_initial=battery.initial_kwh * KW,
        e_set=final,
    )
    # A Link's power and cost are measured where the flow enters it.
    delivered = battery.discharge_efficiency
    n.add(
        "Link",
        ["charger", "discharger"],
        bus0=[BUS, "battery"],
        bus1=["battery", BUS],
        carrier="battery",
        efficiency=[battery.charge_efficiency, delivered],
        p_nom=[battery.charge_kw * KW, battery.discharge_kw * KW / delivered],
        marginal_cost=[-battery.charge_credit / KW, battery.discharge_cost / KW * delivered],
    )
    set_providers(n, "Link", ["charger", "discharger"])
    pair_links(n, "charger", "discharger")
