"""The sentences that qualify a simulation's figures."""

from __future__ import annotations

import numpy as np

from pypsa_chance.display.numbers import count
from pypsa_chance.errors import listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.operation.simulation.inputs.setup import Setup
from pypsa_chance.operation.simulation.record import PLAN, Record
from pypsa_chance.operation.simulation.results.figures import levels

_LEVEL_TOLERANCE = 1e-5  # MWh


def notes_on(setup: Setup, arrays: NetworkArrays, record: Record) -> list[str]:
    given, storage = setup.given, setup.storage
    notes = [
        f"Each plan covered {count(setup.horizon, 'snapshot')} and was followed for "
        f"{setup.horizon - setup.overlap}. Each dispatch looked {setup.look_ahead} ahead.",
        f"The cost counts {setup.value_of_lost_load:,.10g} for each MWh unserved.",
    ]
    if setup.products:
        notes.append(
            "The promise counts held reserve alone. A dispatch may use all that runs, and may "
            "start units that have a `start_time`."
        )
    if setup.history is not None:
        plans = "plan" if given.refit_every == 1 else f"{given.refit_every} plans"
        notes.append(f"The history was fitted again for every {plans}, on what was known by then.")
    if setup.samples_outages:
        notes.append(
            f"Outages were sampled with seed {given.seed}, and last {given.repair_time:g} h on "
            "average. Another seed gives other figures."
        )
    names = storage.assets.index.get_level_values(1)
    if storage.returns.any():
        notes.append(
            f"Cyclic storage {listing(names[storage.returns])} started from its initial level, or "
            "half full if it has none. Each plan ended at that level or above."
        )
    if len(setup.own_shedding):
        notes.append(
            f"Generator {listing(setup.own_shedding)} stands for unserved load, and was left out."
        )
    is_missed = np.abs(levels(setup, arrays) - storage.set_level) > _LEVEL_TOLERANCE
    if is_missed.any():
        notes.append(
            f"Storage {listing(names[is_missed.any(axis=0)])} could not reach the level that is "
            f"set for it in {count(int(is_missed.any(axis=1).sum()), 'snapshot')}."
        )
    if stopped := _plans(setup, record, "is_stopped"):
        notes.append(f"The solver stopped at a limit of its own in {count(stopped, 'plan')}.")
    if simplified := _plans(setup, record, "is_simplified"):
        notes.append(
            f"The reserves could not be solved for in {count(simplified, 'plan')}, which held what "
            "each snapshot needs on a copper plate instead. The promised figures leave out such "
            "days if the reserves have `line_limits` or `persistence`."
        )
    return notes


def _plans(setup: Setup, record: Record, flag: str) -> int:
    return int(record.values[PLAN, flag][[day.start for day in setup.days]].sum())
