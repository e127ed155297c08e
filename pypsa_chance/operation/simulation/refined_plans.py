"""Plans whose requirement depends on the solution. `optimize` solves a network of the day alone."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.errors import InfeasibleError, no_warnings
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.hook import Portfolio, Reserves, members_of
from pypsa_chance.network.arrays import COMMITTABLE, Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.schedule.costs import running_costs
from pypsa_chance.network.schedule.run import read_run
from pypsa_chance.operation.simulation.inputs.setup import Day, Setup
from pypsa_chance.operation.simulation.operating_model import OperatingModel
from pypsa_chance.operation.simulation.plan import Plan, Promise
from pypsa_chance.operation.simulation.record import VARIABLE, Record
from pypsa_chance.operation.windows.windows import ENERGY_ATTRIBUTE, hand_over_levels
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.optimize import optimize

# The tables from which PyPSA takes the state before a window, by the variable that they hold.
_STATE = {f"{kind}-status": (kind, "status") for kind in COMMITTABLE}
_STATE |= {
    "Generator-p": ("Generator", "p"),
    "Link-p": ("Link", "p0"),
    "Process-p": ("Process", "p0"),
}
_STATE |= {f"{kind}-{level}": (kind, level) for kind, level in ENERGY_ATTRIBUTE.items()}


def plan_by_optimize(
    model: OperatingModel, day: Day, forecasts: Network, offset: int, record: Record
) -> Plan | None:
    """The plan, without the worth of its storage; None if even a priced shortfall leaves none.

    `forecasts` is a network whose first snapshot is the run's snapshot `offset`.
    """
    setup = model.setup
    first = max(day.start - setup.remembered, 0)
    n = private_copy(forecasts, np.arange(first, day.stop) - offset)
    _hand_over(n, model, record, first, day.start)
    arrays = NetworkArrays(n, n.snapshots[day.start - first :])
    _take_out_failed_plants(arrays, setup, day)
    for reserves, is_firm in _attempts(setup):
        options = setup.options | {"snapshots": arrays.snapshots}
        if (is_firm and setup.storage.returns.any()) or setup.storage.end_value.any():
            options["extra_functionality"] = partial(_end_of_plan, setup, day, is_firm)
        try:
            report = optimize(n, reserves, prices=False, **options)
        except InfeasibleError:
            continue
        return _read_plan(model, day, NetworkArrays(n, arrays.snapshots), report)
    return None


def _attempts(setup: Setup) -> Iterator[tuple[Reserves, bool]]:
    """The reserves to try in turn, and whether cyclic storage must return to its level."""
    assert setup.reserves is not None
    members = members_of(setup.reserves)
    priced = [
        member
        if member.shortfall_cost or member.criteria
        else dataclasses.replace(member, shortfall_cost=setup.value_of_lost_load)
        for member in members
    ]
    # Over lines, it takes many solves to learn that some pocket of the grid is out of reach.
    if priced != list(members) and not any(member.line_limits for member in members):
        yield setup.reserves, True
    yield Portfolio(tuple(priced)), True
    if setup.storage.returns.any():
        yield Portfolio(tuple(priced)), False


def _hand_over(n: Network, model: OperatingModel, record: Record, first: int, start: int) -> None:
    """Write what ran into the snapshots before the day."""
    if start == first:
        return
    before = NetworkArrays(n, n.snapshots[: start - first])
    for variable, (component, table) in _STATE.items():
        if (key := (VARIABLE, variable)) in record.values:
            before.write_series(
                component, table, record.columns[key], record.values[key][first:start]
            )
    hand_over_levels(n, start - first)
    # PyPSA would hold a unit that has tripped to the minimum up time of its last start. So it is
    # shown as if it had been running for long.
    since, status, trips = model.recent_trips(start, model.setup.units_left[start - 1])
    for unit in np.flatnonzero(trips[:-1].any(axis=0)):
        last = np.flatnonzero(trips[:-1, unit])[-1]
        component, name = model.units.assets.index[unit]
        tables = n.components[component]
        tables.dynamic["status"].loc[n.snapshots[: since + last - first], name] = status[last, unit]
        long_before = [model.setup.remembered, 0]
        tables.static.loc[name, ["up_time_before", "down_time_before"]] = long_before


def _take_out_failed_plants(arrays: NetworkArrays, setup: Setup, day: Day) -> None:
    """A plant that is out when the day is planned is expected to stay out."""
    if not day.start:
        return
    reality, whole = setup.reality, NetworkArrays(arrays.n)
    for component, names in reality.plants:
        share = reality.share[day.start - 1, reality.plants.of(component)]
        names, share = names[share < 1], share[share < 1]
        for attribute in ("p_min_pu", "p_max_pu", "p_set") if len(names) else ():
            limit = whole.values(component, attribute, names)
            limit[arrays.positions] *= share
            whole.write_series(component, attribute, names, limit)


def _end_of_plan(setup: Setup, day: Day, is_firm: bool, n: Network, snapshots: pd.Index) -> None:
    """An `extra_functionality` for the storage at the plan's end, followed by the user's own."""
    builder, storage = Builder(NetworkArrays(n, snapshots)), setup.storage
    is_last = (np.arange(len(snapshots)) == len(snapshots) - 1)[:, None]
    for component, names in storage.assets:
        own = storage.assets.of(component)
        level = builder.existing(f"{component}-{ENERGY_ATTRIBUTE[component]}", names)
        excess = level - storage.least_at_end(day.stop)[own]
        builder.require(
            f"chance-{component}-returns", excess, ">=", {"name": names}, is_last & is_firm
        )
        if storage.end_value[own].any():
            worth = builder.total(level * (-storage.end_value[own] * is_last))
            n.model.objective.expression = n.model.objective.expression + worth
    if (own_function := setup.options.get("extra_functionality")) is not None:
        own_function(n, snapshots)


def _read_plan(model: OperatingModel, day: Day, arrays: NetworkArrays, report: Report) -> Plan:
    setup, rows = model.setup, arrays.rows
    with no_warnings():
        by_direction = ReserveSystem(arrays.n, arrays.snapshots).providers_of(setup.products)
    groups = [group for found in by_direction.values() for group in found]
    hourly = sum((group.held(arrays) * group.cost).sum(axis=1) for group in groups)
    level = setup.storage.assets.join(
        rows, lambda kind, names: arrays.result(kind, ENERGY_ATTRIBUTE[kind], names)
    )
    return Plan(
        day=day,
        status=model.units.assets.values(arrays, "status").round(),
        level=level,
        worth=np.zeros(level.shape),
        promises=[_promise(outcome) for outcome in report._outcomes],
        running_cost=np.sum(list(running_costs(arrays).values()), axis=0),
        reserve_cost=hourly * arrays.cost_weight,
        is_optimal="stopped" not in read_run(arrays),
    )


def _promise(outcome: Outcome) -> Promise:
    # The zones of one grid share its risk, so one of them stands for all.
    counts = np.ones(outcome.miss.shape[1], bool)
    for state in outcome.lines.states if outcome.lines is not None else ():
        counts[state.grid.zones[1:]] = False
    miss = 1 - (1 - outcome.miss[:, counts]).prod(axis=1)
    held = np.maximum(outcome.held, 0)
    return Promise(outcome.requirement, held, outcome.shortfall, miss, outcome.unserved)
