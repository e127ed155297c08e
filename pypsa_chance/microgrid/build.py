"""A microgrid described in plain tables, as a PyPSA network in MW."""

from __future__ import annotations

import datetime
import os

import numpy as np
import pandas as pd
import pypsa

from pypsa_chance.errors import ChanceError, located, spelt
from pypsa_chance.microgrid import fuel
from pypsa_chance.microgrid.dated import DatedMicrogrid, read_dated
from pypsa_chance.microgrid.folder import is_dated
from pypsa_chance.microgrid.read import Battery, Microgrid, Wind, read_microgrid
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.declare.history.fit import set_history
from pypsa_chance.network.declare.link_pairs import pair_links
from pypsa_chance.network.declare.outages import set_outages
from pypsa_chance.network.declare.providers import set_providers
from pypsa_chance.network.declare.uncertainty import set_uncertainty
from pypsa_chance.probability.distributions.standard import Beta, Normal, WeibullWind
from pypsa_chance.probability.distributions.wind import WindOutput
from pypsa_chance.probability.history.fit import FEWEST_HOURS
from pypsa_chance.probability.history.readings.baseline import known_for

KW = 1e-3  # MW; multiply kW by it to get MW, and divide $/kWh by it to get $/MWh
BUS = "microgrid"


def import_microgrid(
    folder: str | os.PathLike[str],
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
) -> Network:
    r"""Build a network from a folder of microgrid tables in kW, kWh and $.

    The folder holds `turbines.csv`, `hours.csv` and `load.csv`, and may hold `wind.csv`,
    `pv.csv` and `battery.csv`. Any of them may be an Excel workbook instead.
    docs/reference/microgrid-format.md lists their columns, and
    ``pypsa-chance decc --copy-tables`` writes a folder to start from.

    In place of `hours.csv`, a folder with dates has meter readings in `actual.csv`, forecasts in
    `forecast.csv`, or both. An asset without a forecast gets the `baseline_forecast`. Errors are
    learnt from the readings before noon of the day before `start`.

    Parameters
    ----------
    folder : str or os.PathLike
        The folder that holds the tables.
    start, end : str or datetime.date, optional
        For a folder with dates: the first and the last day, such as "2025-03-31". By default, the
        day after the last reading, or all of the forecasts if there are no readings.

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
    if is_dated(folder):
        grid = read_dated(folder)
        return dated_network(grid, grid.hours(start, end))
    if start is not None or end is not None:
        raise ChanceError(
            f"{folder} has no dates to choose from with {spelt('start')} and {spelt('end')}. "
            "Give it actual.csv or forecast.csv in place of hours.csv."
        )
    return to_network(read_microgrid(folder))


def dated_network(grid: DatedMicrogrid, hours: pd.DatetimeIndex) -> Network:
    """The microgrid in these hours, with what was known of its errors before the first."""
    n = _dated_without_history(grid, hours)
    if grid.learnt:
        forecast, actual = dated_history(grid, hours)
        with located(str(grid.paths["actual"])):
            set_history(n, forecast, known_for(actual, hours[0]))
    return n


def season_network(grid: DatedMicrogrid, hours: pd.DatetimeIndex) -> Network:
    """The microgrid for a simulation, which learns the errors itself as the days go by."""
    n = _dated_without_history(grid, hours)
    if grid.battery:
        # A simulation ends each plan of cyclic storage at the initial level or above.
        n.stores["e_cyclic"] = True
        if grid.battery.final_kwh is None:
            n.stores_t.e_set = n.stores_t.e_set.drop(columns="battery")
    return n


def _dated_without_history(grid: DatedMicrogrid, hours: pd.DatetimeIndex) -> Network:
    forecast = grid.forecast_for(hours)
    n = _with_load(grid.name, forecast["load"])
    _add_turbines(n, grid.turbines)
    for name, rated_kw in grid.rated_kw.items():
        _add_must_take(n, name, rated_kw, forecast[name] / rated_kw)
    _add_dump_load(n, grid.battery)
    # A surplus that is dumped can meet a shortfall. The paper, and so hours.csv, does not count it.
    set_providers(n, "Generator", "dump load")
    if grid.battery:
        _add_battery(n, grid.battery)
    for name, share in grid.relative_std.items():
        is_load = name == "load"
        error = Normal(relative_std=share, truncate=grid.load_truncate if is_load else None)
        set_uncertainty(n, "Load" if is_load else "Generator", name, error)
    return n


def dated_history(
    grid: DatedMicrogrid, hours: pd.DatetimeIndex
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All forecasts and readings in MW, if enough of them are known before these hours."""
    assert grid.actual is not None
    day, forecast = hours[0], grid.forecast(hours[-1])
    actual = known_for(grid.actual, day)
    for name in grid.learnt:
        if (known := (forecast[name] + actual[name]).count()) < FEWEST_HOURS:
            raise ChanceError(
                f"Before {day:%Y-%m-%d}, {grid.name} has both a forecast and a reading of {name} "
                f"for {known} hours. Learning its error takes {FEWEST_HOURS}, and 700 for 99 %. "
                f"Add past days, choose a later {spelt('start')}, or give {name}.csv a "
                "relative_std."
            )
    return forecast[grid.learnt] * KW, grid.actual[grid.learnt] * KW


def to_network(grid: Microgrid) -> Network:
    """The microgrid on one bus, with its uncertainty and providers declared."""
    n = _with_load(grid.name, grid.hours["load_mean_kw"])
    hours = grid.hours.set_axis(n.snapshots)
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


def _with_load(name: str, load_kw: pd.Series) -> Network:
    n = pypsa.Network(name=name)
    n.set_snapshots(pd.Index(load_kw.index, name="snapshot"))
    n.add("Carrier", ["AC", "load", "turbine", "wind", "pv", "battery", "dump"])
    n.add("Bus", BUS, carrier="AC")
    n.add("Load", "load", bus=BUS, carrier="load", p_set=load_kw.set_axis(n.snapshots) * KW)
    return n


def _add_turbines(n: Network, turbines: pd.DataFrame) -> None:
    if turbines.empty:
        return
    if len(taken := turbines.index.intersection(["wind", "pv", "dump load"])):
        raise ChanceError(f"The importer uses the name {taken[0]!r} itself. Rename that turbine.")
    hours = turbines.reindex(columns=["min_up_h", "min_down_h", "on_before_h"]).fillna(0)
    n.add(
        "Generator",
        turbines.index,
        bus=BUS,
        carrier="turbine",
        committable=True,
        min_up_time=hours["min_up_h"].astype(int),
        min_down_time=hours["min_down_h"].astype(int),
        up_time_before=hours["on_before_h"].astype(int),
        p_nom=turbines["p_max_kw"] * KW,
        p_min_pu=turbines["p_min_kw"] / turbines["p_max_kw"],
        marginal_cost=turbines["fuel_cost"] / KW,
        stand_by_cost=turbines["no_load_cost"],
        start_up_cost=turbines["start_up_cost"],
    )
    if "fuel_l_kwh" in turbines:
        n.generators[fuel.PER_MWH] = turbines["fuel_l_kwh"] / KW
        n.generators[fuel.PER_HOUR] = turbines.get("no_load_fuel_l_h", np.nan)
    cost = turbines["reserve_cost"] / KW
    set_providers(n, "Generator", turbines.index, cost=cost)
    if "start_time_min" in turbines:
        minutes = turbines["start_time_min"].dropna()
        set_providers(n, "Generator", minutes.index, cost=cost, start_time=minutes)
    if "outage_rate" in turbines:
        rates = turbines["outage_rate"].dropna()
        set_outages(n, "Generator", rates.index, rates)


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
    final_kwh = battery.initial_kwh if battery.final_kwh is None else battery.final_kwh
    final_level.iloc[-1] = final_kwh * KW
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
