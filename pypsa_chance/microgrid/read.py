"""Reads and checks a microgrid folder: a few small tables in kW, kWh and $."""

from __future__ import annotations

import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.tabular.named_columns import (
    Checked,
    Problems,
    Rule,
    read_columns,
    read_parameters,
)
from pypsa_chance.microgrid.folder import find_tables

_LARGEST_HOUR = 1e9  # keeps the hours within the range of an integer index
_ANY = Rule("a number", lambda value: True)
_AMOUNT = Rule("0 or more", lambda value: value >= 0)
_POSITIVE = Rule("above 0", lambda value: value > 0)
_SHARE = Rule("from 0 to 1 (0.1 means 10 %)", lambda value: 0 <= value <= 1)
_EFFICIENCY = Rule("above 0 and at most 1 (0.9 means 90 %)", lambda value: 0 < value <= 1)
_IRRADIANCE = Rule("from 50 to 2000 W/m2", lambda value: 50 <= value <= 2000)
_RATE = Rule("from 0 to below 1 (0.02 means 2 %)", lambda value: 0 <= value < 1)
_WHOLE_HOURS = Rule("a whole number from 0 to 9999", lambda value: value in range(10_000))
_WHOLE = Rule("a whole number", lambda value: value.is_integer() and abs(value) < _LARGEST_HOUR)

# The columns or parameters of each table, with the rule for their values.
_TURBINES = {
    "no_load_cost": _AMOUNT,
    "start_up_cost": _AMOUNT,
    "fuel_cost": _AMOUNT,
    "reserve_cost": _AMOUNT,
    "p_min_kw": _AMOUNT,
    "p_max_kw": _POSITIVE,
}
_TURBINE_OPTIONS = {
    "start_time_min": _AMOUNT,
    "outage_rate": _RATE,
    "min_up_h": _WHOLE_HOURS,
    "min_down_h": _WHOLE_HOURS,
    "on_before_h": _WHOLE_HOURS,
    "fuel_l_kwh": _AMOUNT,
    "no_load_fuel_l_h": _AMOUNT,
}
_WIND = {
    "rated_kw": _POSITIVE,
    "cut_in_ms": _AMOUNT,
    "rated_ms": _POSITIVE,
    "cut_out_ms": _POSITIVE,
}
_PV = {
    "rated_kw": _POSITIVE,
    "area_m2": _POSITIVE,
    "efficiency": _EFFICIENCY,
    "max_irradiance_w_m2": _IRRADIANCE,
}
_BATTERY = {
    "charge_kw": _POSITIVE,
    "discharge_kw": _POSITIVE,
    "min_kwh": _AMOUNT,
    "max_kwh": _POSITIVE,
    "initial_kwh": _AMOUNT,
    "charge_efficiency": _EFFICIENCY,
    "discharge_efficiency": _EFFICIENCY,
    "charge_credit": _ANY,
    "discharge_cost": _ANY,
    "final_kwh": _AMOUNT,
}
_LOAD = {"relative_std": _SHARE, "truncate": _POSITIVE}
_HOURS = {"hour": _WHOLE, "load_mean_kw": _AMOUNT}
# The further columns of hours.csv that an optional table calls for.
_HOURS_BY_ASSET = {
    "wind": {"wind_shape": _POSITIVE, "wind_scale_ms": _POSITIVE},
    "pv": {"pv_mean_pu": _SHARE, "pv_std_pu": _SHARE},
}
_STANDARD_IRRADIANCE_W_M2 = 1000.0


@dataclass(frozen=True)
class Wind:
    """A wind turbine: rated power in kW, and the speeds of its power curve in m/s."""

    rated_kw: float
    cut_in_ms: float
    rated_ms: float
    cut_out_ms: float

    def kilowatts(self, speed: pd.Series) -> pd.Series:
        """The output at each speed. It rises in a straight line, as in the paper's equation 2."""
        share = (speed - self.cut_in_ms) / (self.rated_ms - self.cut_in_ms)
        return self.rated_kw * share.clip(0, 1).mask(speed >= self.cut_out_ms, 0)


@dataclass(frozen=True)
class PV:
    """A PV array, by its greatest output in kW."""

    rated_kw: float


@dataclass(frozen=True)
class Battery:
    """A battery that ends at `final_kwh`, or else where it starts. Its prices are in $/kWh."""

    charge_kw: float
    discharge_kw: float
    min_kwh: float
    max_kwh: float
    initial_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    charge_credit: float
    discharge_cost: float
    final_kwh: float | None = None


@dataclass(frozen=True, eq=False)
class Microgrid:
    """The content of a microgrid folder. docs/reference/microgrid-format.md gives the columns."""

    name: str
    turbines: pd.DataFrame
    wind: Wind | None
    pv: PV | None
    battery: Battery | None
    load_std: float
    load_truncate: float | None
    hours: pd.DataFrame


def decc_folder() -> Path:
    """The folder that describes the DECC microgrid, in an installed package or a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "networks" / "decc"
    return installed if installed.is_dir() else package.parent / "networks" / "decc"


def read_microgrid(folder: str | os.PathLike[str]) -> Microgrid:
    """Read and check a microgrid folder. One `ChanceError` lists every problem found."""
    problems = Problems()
    paths = find_tables(folder, problems)
    turbines = read_turbines(paths["turbines"], problems) if "turbines" in paths else None
    wind = _wind(paths["wind"], problems) if "wind" in paths else None
    pv = _pv(paths["pv"], problems) if "pv" in paths else None
    battery = read_battery(paths["battery"], problems) if "battery" in paths else None
    load = _load(paths["load"], problems) if "load" in paths else None
    hours = _hours(paths["hours"], set(paths), problems) if "hours" in paths else None
    if problems.messages or load is None:
        raise ChanceError(problems.summary(f"The microgrid in {folder}"))
    return Microgrid(
        name=Path(folder).expanduser().resolve().name,
        turbines=turbines,
        wind=wind,
        pv=pv,
        battery=battery,
        load_std=load.values["relative_std"],
        load_truncate=load.values.get("truncate"),
        hours=hours,
    )


def read_turbines(path: Path, problems: Problems) -> pd.DataFrame:
    """A row for each turbine. An optional column is left out if it is blank throughout."""
    rules = _TURBINES | _TURBINE_OPTIONS
    rows = read_columns(path, rules, problems, label="name", optional=set(_TURBINE_OPTIONS))
    for row in rows.values():
        row.require_order("p_min_kw", "p_max_kw")
        if "no_load_fuel_l_h" in row.values and "fuel_l_kwh" not in row.values:
            row.fail(f"{row.places['no_load_fuel_l_h']}: no_load_fuel_l_h needs a fuel_l_kwh.")
    frame = pd.DataFrame([row.values for row in rows.values()], columns=list(rules), dtype=float)
    frame = frame.drop(columns=[name for name in _TURBINE_OPTIONS if frame[name].isna().all()])
    return frame.set_axis(pd.Index(list(rows), name="name", dtype=str))


def read_dated_asset(asset: str, path: Path, problems: Problems) -> dict[str, float]:
    """The parameters of load, wind or PV in a folder with dates, where fewer are needed."""
    rules = {"load": _LOAD, "wind": _WIND, "pv": _PV}[asset] | {"relative_std": _SHARE}
    needed = {"rated_kw"} if asset == "wind" else set()
    table = read_parameters(path, rules, problems, optional=set(rules) - needed)
    _check_power_curve(table)
    if not table.is_sound:
        return table.values
    given = set(table.values) - {"relative_std"}
    if asset == "pv" and (pv := _pv_from({n: table.values[n] for n in given}, path, problems)):
        return table.values | {"rated_kw": pv.rated_kw}
    if asset == "wind" and given not in (needed, set(_WIND)):
        problems.add(f"{path}: give all of cut_in_ms, rated_ms and cut_out_ms, or none.")
    if "truncate" in given and "relative_std" not in table.values:
        problems.add(f"{path}: truncate needs a relative_std.")
    return table.values


def power_curve(wind: dict[str, float]) -> Wind | None:
    """The turbine that these parameters describe, if they include its speeds."""
    return Wind(*(wind[name] for name in _WIND)) if wind.keys() >= _WIND.keys() else None


def _load(path: Path, problems: Problems) -> Checked:
    return read_parameters(path, _LOAD, problems, optional={"truncate"})


def _wind(path: Path, problems: Problems) -> Wind | None:
    wind = read_parameters(path, _WIND, problems)
    _check_power_curve(wind)
    return Wind(**wind.values) if wind.is_sound else None


def _check_power_curve(wind: Checked) -> None:
    wind.require_order("cut_in_ms", "rated_ms", strictly=True)
    wind.require_order("rated_ms", "cut_out_ms")


def _pv(path: Path, problems: Problems) -> PV | None:
    pv = read_parameters(path, _PV, problems, optional=set(_PV))
    return _pv_from(pv.values, path, problems) if pv.is_sound else None


def _pv_from(given: dict[str, float], path: Path, problems: Problems) -> PV | None:
    if given.keys() == {"rated_kw"}:
        return PV(given["rated_kw"])
    if not {"area_m2", "efficiency"} <= given.keys():
        problems.add(f"{path}: give rated_kw alone, or both area_m2 and efficiency.")
        return None
    irradiance = given.get("max_irradiance_w_m2", _STANDARD_IRRADIANCE_W_M2)
    # Equation 5 of the paper, from W to kW. A rating that is also given caps it.
    peak_kw = irradiance / 1000 * given["area_m2"] * given["efficiency"]
    return PV(min(peak_kw, given.get("rated_kw", peak_kw)))


def read_battery(path: Path, problems: Problems) -> Battery | None:
    battery = read_parameters(path, _BATTERY, problems, optional={"final_kwh"})
    for level in "initial_kwh", "final_kwh":
        battery.require_order("min_kwh", level)
        battery.require_order(level, "max_kwh")
    return Battery(**battery.values) if battery.is_sound else None


def _hours(path: Path, present: set[str], problems: Problems) -> pd.DataFrame | None:
    """The hourly inputs, in order. `present` names the tables that the folder has."""
    rules, unused = dict(_HOURS), set()
    for asset, columns in _HOURS_BY_ASSET.items():
        if asset in present:
            rules |= columns
        else:
            unused |= set(columns)
    earlier_problems = len(problems.messages)
    rows = list(read_columns(path, rules, problems, unused=unused).values())
    if not rows and len(problems.messages) == earlier_problems:
        problems.add(f"{path} has no hours.")
    if all("hour" in row.values for row in rows):
        rows.sort(key=lambda row: row.values["hour"])
        _check_consecutive(rows, problems)
    if len(problems.messages) > earlier_problems:
        return None
    frame = pd.DataFrame([row.values for row in rows], columns=list(rules))
    return frame.astype({"hour": "int64"}).set_index("hour")


def _check_consecutive(rows: list[Checked], problems: Problems) -> None:
    for before, after in pairwise(rows):
        last, hour = int(before.values["hour"]), int(after.values["hour"])
        if hour == last:
            problems.add(
                f"{after.places['hour']}: hour {hour} comes twice. For several days, count on "
                "past 23."
            )
        elif hour > last + 1:
            problems.add(
                f"{after.places['hour']}: there is a gap between hours {last} and {hour}. "
                "Give every hour a row."
            )
