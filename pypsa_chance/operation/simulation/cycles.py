"""The two cycles of a simulation: a plan for each day, and a dispatch for each snapshot."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import NOMINAL
from pypsa_chance.operation.simulation.dispatcher import Dispatcher
from pypsa_chance.operation.simulation.inputs.setup import Day, Setup
from pypsa_chance.operation.simulation.operating_model import OperatingModel
from pypsa_chance.operation.simulation.planner import Planner
from pypsa_chance.operation.simulation.record import Record
from pypsa_chance.operation.simulation.results.as_run import AsRun
from pypsa_chance.operation.windows.checkpoint import Checkpoint, describe_inputs
from pypsa_chance.operation.windows.window_solver import span_label
from pypsa_chance.solve.executors import progress_bar

# A model of this many assets times snapshots takes a few hundred MB.
ASSET_SNAPSHOTS_IN_A_MODEL = 100_000


def operate(
    setup: Setup, checkpoint: str | os.PathLike[str] | None, progress: bool | None
) -> tuple[Record, AsRun]:
    record, as_run = Record(setup.arrays.rows), AsRun(setup)
    folder = None if checkpoint is None else Checkpoint(checkpoint, _describe(setup))
    done = 0 if folder is None else _resume(folder, record)
    planner, dispatcher = Planner(setup, record), Dispatcher(setup, record)
    with progress_bar(len(setup.days), "plan", progress) as bar:
        bar.update(done)
        for days in _days_of_each_model(setup):
            first = max(days[0].start - setup.remembered, 0)
            model = OperatingModel(setup, first, days[-1].stop)
            to_do = [day for day in days if day.number >= done]
            model.remember(record, to_do[0].start if to_do else days[-1].end)
            for day in to_do:
                _operate_day(day, model, planner, dispatcher, record)
                if folder is not None:
                    folder.save(day.number, record.part(day.start, day.end))
                bar.update()
            as_run.add(model, record, days[0].start, days[-1].end)
    return record, as_run


def _operate_day(
    day: Day, model: OperatingModel, planner: Planner, dispatcher: Dispatcher, record: Record
) -> None:
    try:
        plan = planner.plan(model, day)
        for now in range(day.start, day.end):
            dispatcher.dispatch(model, plan, now)
    except ChanceError as error:
        span = span_label(model.setup.arrays, np.arange(day.start, day.end))
        raise type(error)(f"The simulation stopped in {span}. {error}") from error
    plan.write_to(record, model.setup.products)
    model.write_to(record, day.start, day.end)


def _days_of_each_model(setup: Setup) -> Iterator[list[Day]]:
    assets = sum(len(setup.arrays.assets(component)) for component in ("Bus", *NOMINAL))
    count = max(ASSET_SNAPSHOTS_IN_A_MODEL // (assets * (setup.horizon - setup.overlap)), 1)
    return (setup.days[first : first + count] for first in range(0, len(setup.days), count))


def _resume(folder: Checkpoint, record: Record) -> int:
    done = 0
    for part in folder.finished():
        record.add(part)
        done += 1
    folder.begin_at(done)
    return done


def _describe(setup: Setup) -> dict[str, str]:
    """A digest of each input. The network already holds the history's first fit."""
    given, reality = setup.given, setup.reality
    arguments: dict[str, Any] = given.options | {
        "value_of_lost_load": given.value_of_lost_load,
        "horizon": setup.horizon,
        "overlap": setup.overlap,
        "look_ahead": setup.look_ahead,
        "persistence": given.persistence,
        "storage_value": given.storage_value,
        "cyclic storage": sorted(setup.storage.assets.index[setup.storage.is_cyclic]),
        "actual": reality.actual,
        "outages": [list(reality.plants.index), reality.share],
    }
    if setup.history is not None:
        arguments |= {"history": setup.history.before, "refit_every": given.refit_every}
    return describe_inputs(setup.network, setup.products, arguments)
