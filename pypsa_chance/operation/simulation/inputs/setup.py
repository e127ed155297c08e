"""All that a simulation is given, checked before anything is solved."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.realisations import read_actual
from pypsa_chance.errors import ChanceError, listing, located, no_warnings, suggestion, warn
from pypsa_chance.model.hook import Reserves, products_of
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.declare.uncertainty import UNCERTAIN, declared_uncertainty
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.shedding import sheds_load
from pypsa_chance.operation.simulation.inputs.history import GrowingHistory, History
from pypsa_chance.operation.simulation.inputs.outages import Shares, given_outages, sampled_outages
from pypsa_chance.operation.simulation.inputs.reality import Reality
from pypsa_chance.operation.simulation.inputs.storage import Storage, StorageValue
from pypsa_chance.operation.windows import coupling, window_solver, windows
from pypsa_chance.sizing.product import Product
from pypsa_chance.solve.options import solver_arguments, with_defaults

_DAY, _OVERLAP, _LOOK_AHEAD = 24.0, 12.0, 4.0  # hours
_REFUSED_OPTIONS = {
    "snapshots": "Pass a network of just those, such as n.copy(snapshots=...).",
    "linearized_unit_commitment": "A unit that really runs is on or off.",
    "multi_investment_periods": "Simulate a network of one period.",
    "prices": "The prices of each dispatch are always written.",
}


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """Those of `simulate`, which documents them, apart from the network and the reserves."""

    actual: pd.DataFrame
    value_of_lost_load: float
    horizon: int | None
    overlap: int | None
    look_ahead: int | None
    persistence: float
    storage_value: StorageValue
    history: History | None
    refit_every: int
    outages: bool | pd.DataFrame
    repair_time: float
    seed: int
    options: dict[str, Any]

    def __post_init__(self) -> None:
        for name, kind, rule, holds in (
            ("value_of_lost_load", Real, "a positive price", lambda x: 0 < x < math.inf),
            ("persistence", Real, "from 0 to 1", lambda x: 0 <= x <= 1),
            ("refit_every", Integral, "a whole number of plans, 1 or more", lambda x: x >= 1),
            ("repair_time", Real, "a positive number of hours", lambda x: 0 < x < math.inf),
            ("seed", Integral, "a whole number, 0 or more", lambda x: x >= 0),
        ):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, kind) or not holds(value):
                raise ChanceError(f"`{name}` must be {rule}, not {value!r}.")
        for name, least in (("horizon", 1), ("overlap", 0), ("look_ahead", 0)):
            if getattr(self, name) is not None:
                window_solver.check_count(name, getattr(self, name), least)
        if not isinstance(self.outages, bool | np.bool_ | pd.DataFrame):
            raise ChanceError(
                f"`outages` must be True, False or a DataFrame, not {self.outages!r}."
            )
        for name, fix in _REFUSED_OPTIONS.items():
            if self.options.get(name) is not None and self.options[name] is not False:
                raise ChanceError(f"A simulation does not take `{name}`. {fix}")


@dataclass(frozen=True)
class Day:
    """One plan covers the snapshots from `start` to before `stop`, and is followed until `end`."""

    number: int
    start: int
    end: int
    stop: int


class Setup:
    """`network` is a private copy that holds the forecasts and no results."""

    def __init__(self, n: Network, reserves: Reserves | None, given: Arguments) -> None:
        self.given, self.value_of_lost_load = given, float(given.value_of_lost_load)
        self.products: tuple[Product, ...] = () if reserves is None else products_of(reserves)
        if NetworkArrays(n).scenarios:
            raise ChanceError(
                "`actual` is one outcome, and the network has scenarios. Simulate one of them, "
                "as n.get_scenario(name) gives it."
            )
        self.options = with_defaults(n, given.options)
        if "log_to_console" in self.options and given.options.get("log_to_console") is None:
            self.options["log_to_console"] = False  # there is a solve for every snapshot
        self.options.pop("prices", None)
        _refuse_unknown_options(n, self.options)
        self.network = private_copy(n)
        windows.forget_results(self.network)
        self.own_shedding = _switch_off_shedding(NetworkArrays(self.network))
        self.storage = Storage(NetworkArrays(self.network), given.storage_value)
        self._set_cycles(NetworkArrays(self.network))
        with located("`history`"):
            is_given = given.history is not None
            self.history = GrowingHistory(self.network, given.history) if is_given else None
        self.reserves = reserves
        if reserves is not None:
            self.reserves = window_solver.prepare(self.network, reserves, {})[1].reserves
        self.arrays = NetworkArrays(self.network)
        self.zones = read_zones(self.arrays)
        self.reality = self._read_reality()
        if self.history is not None:
            self.history.add_outcome(self.reality.actual)
        self.remembered = windows.snapshots_remembered(self.arrays)
        self.cost_weight = self.arrays.cost_weight
        self.units_left = self.reality.whole().units
        self.initial_output = self.reality.plants.static(self.arrays, "p_init")

    def check_zones(self, part: NetworkArrays) -> None:
        """Refuse a part of the horizon whose zones are not those of the whole."""
        with no_warnings():
            zones = read_zones(part).leads
        if zones != self.zones.leads:
            raise ChanceError(
                f"Its zones are {listing(zones)}, and the whole horizon's are "
                f"{listing(self.zones.leads)}. Fix them with set_zones(n, {{zone: buses}})."
            )

    def _set_cycles(self, arrays: NetworkArrays) -> None:
        given, hours = self.given, float(np.median(arrays.hours))
        if hours <= 0:
            raise ChanceError("The snapshots take no time. Set n.snapshot_weightings in hours.")
        _warn_of_other_step(arrays.snapshots, hours)
        day = max(round(_DAY / hours), 1)
        # A limit on risk holds for whole days, so half a day more would cut it.
        usual = day if any(each.budgeted for each in self.products) else round(_OVERLAP / hours)
        if given.horizon is None:
            self.overlap = usual if given.overlap is None else given.overlap
            self.horizon = day + self.overlap
        else:
            self.horizon = given.horizon
            self.overlap = max(self.horizon - day, 0) if given.overlap is None else given.overlap
        if self.overlap >= self.horizon:
            raise ChanceError(
                f"`overlap` ({self.overlap}) is a part of `horizon` ({self.horizon}), so it must "
                "be smaller."
            )
        usual = max(round(_LOOK_AHEAD / hours), 1)
        self.look_ahead = usual if given.look_ahead is None else given.look_ahead
        step, length = self.horizon - self.overlap, arrays.rows
        self.days = [
            Day(number, start, min(start + step, length), min(start + self.horizon, length))
            for number, start in enumerate(range(0, length, step))
        ]
        parts = [np.arange(day.start, end) for day in self.days for end in (day.end, day.stop)]
        reasons = coupling.horizon_wide(arrays) + coupling.lost_at_seams(arrays)
        reasons += window_solver.cut_budgets(arrays, self.products, parts)
        window_solver.refuse(reasons, "a simulation's daily plans")

    def _read_reality(self) -> Reality:
        arrays, given = self.arrays, self.given
        declared = declared_uncertainty(arrays)
        with_errors, known = {}, {}
        for kind in UNCERTAIN:
            own = [found for found in declared if found.component == kind]
            names = [name for found in own if not found.is_outage_alone for name in found.names]
            with_errors[kind] = _in_zones(arrays, self.zones, kind, names)
            # The column of a plant that can fail is expected, and draws no warning.
            named = {str(name) for name in getattr(given.actual, "columns", ())}
            fail = [name for found in own for name in found.names if name in named]
            known[kind] = with_errors[kind].union(pd.Index(fail, dtype=object))
        actual = read_actual(arrays, self.zones, given.actual, known)
        in_actual = actual.get("Generator", pd.DataFrame()).columns
        outages: Shares = {}
        if isinstance(given.outages, pd.DataFrame):
            outages = given_outages(arrays, given.outages, in_actual)
        elif given.outages:
            outages = sampled_outages(arrays, in_actual, given.repair_time, given.seed)
        self.samples_outages = bool(outages) and not isinstance(given.outages, pd.DataFrame)
        reality = Reality(arrays, actual, outages, with_errors["Generator"])
        _refuse_stored_supply(arrays, self.zones, reality.plants.names("Generator"), self.products)
        return reality


def _refuse_unknown_options(n: Network, options: dict[str, Any]) -> None:
    """A misspelt argument would go to HiGHS, which passes over it in silence."""
    import highspy
    import linopy

    if options["solver_name"] != "highs":
        return
    known = inspect.signature(linopy.Model.solve).parameters
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name in solver_arguments(n, options | {"solver_options": {}}):
        if name not in known and highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            own = [field.name for field in fields(Arguments) if field.name != "options"]
            raise ChanceError(
                f"`{name}` is no argument of a simulation, and no option of PyPSA or HiGHS. "
                f"{suggestion(name, [*own, 'mip_rel_gap', 'time_limit'])}"
            )


def _warn_of_other_step(snapshots: pd.Index, hours: float) -> None:
    """PyPSA takes each snapshot to last an hour unless it is told, whatever their times are."""
    if hours != 1 or not isinstance(snapshots, pd.DatetimeIndex) or len(snapshots) < 2:
        return
    step = snapshots.to_series().diff().median() / pd.Timedelta(hours=1)
    if not math.isclose(step, hours, rel_tol=0.01):
        warn(
            f"The snapshots are {step:g} h apart, but their weighting says that each lasts "
            "1 h. Energy, cost and the length of a day go by the weighting. Set all "
            f"columns of n.snapshot_weightings to {step:g}."
        )


def _switch_off_shedding(arrays: NetworkArrays) -> pd.Index:
    """Take out the user's generators for unserved load. They would pass for supply."""
    names = arrays.in_service("Generator")
    names = names[sheds_load(arrays, names)] if len(names) else names
    arrays.assets("Generator").loc[names, "active"] = False
    return names


def _in_zones(arrays: NetworkArrays, zones: Zones, component: str, names: list[str]) -> pd.Index:
    found = arrays.in_service(component, pd.Index(names, dtype=object))
    return found[zones.of(arrays, component, found) >= 0]


def _refuse_stored_supply(
    arrays: NetworkArrays, zones: Zones, generators: pd.Index, products: tuple[Product, ...]
) -> None:
    """Reserve counts on the spare supply behind a Link, and takes its forecast as certain."""
    buses = arrays.labels("Generator", "bus")[generators]
    if products and (outside := ~zones.in_any[buses].to_numpy(bool)).any():
        raise ChanceError(
            f"Generator {listing(generators[outside])} is outside every reserve zone, where its "
            "errors and outages are not modelled. Take its bus into a zone with set_zones, or "
            "leave it out of `actual` and of the outages."
        )
