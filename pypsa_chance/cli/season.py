"""What `simulate` prints and writes, for one run or for several side by side."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_chance.assessment.schedule import schedule_table
from pypsa_chance.cli import battery, outputs
from pypsa_chance.display.blocks import Finding, Notes
from pypsa_chance.display.document import Document
from pypsa_chance.display.names import in_prose
from pypsa_chance.display.numbers import amounts, count, fixed, label, number
from pypsa_chance.display.schedule import flat_schedule
from pypsa_chance.errors import no_warnings
from pypsa_chance.files.output import write_csv
from pypsa_chance.microgrid.fuel import litres_burnt
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.zones import read_zones

if TYPE_CHECKING:
    from pypsa_chance.operation.simulation.results.result import Simulation

FILES = (outputs.NETWORK, "summary.csv", "table.csv", "units.csv", "schedule.csv")
_MOST_UNITS = 5  # with a column of their own in the table of fuel


@dataclass(frozen=True)
class Run:
    """One size of the battery, under one confidence or rule of thumb."""

    sizes: tuple[tuple[str, float], ...]
    rule: str

    @property
    def name(self) -> str:
        sizes = [f"{size:.10g} {battery.UNITS[name]}" for name, size in self.sizes]
        return ", ".join([*sizes, self.rule])


class Results:
    def __init__(self, runs: dict[Run, Simulation], notes: list[str]) -> None:
        self._runs, self._notes = runs, notes
        self._first = next(iter(runs.values()))
        keys = [dict(one.sizes) | {"rule": one.rule} for one in runs]
        self._index = pd.MultiIndex.from_frame(pd.DataFrame(keys))
        self._has_sizes = self._index.nlevels > 1
        # By run, with a column for each unit whose fuel curve is known.
        self._litres = pd.DataFrame(
            [litres_burnt(run.network) for run in runs.values()], self._index
        )

    @cached_property
    def _summary(self) -> pd.DataFrame:
        from pypsa_chance.operation.simulation.results.result import compare

        named = {one.name: run for one, run in self._runs.items()}
        summary = compare(named).summary.set_axis(self._index)
        return summary if self._litres.empty else summary.assign(litres=self._litres.sum(axis=1))

    def document(self, *, plots: bool = False) -> Document:
        """What is printed. With `plots` it is the whole page."""
        from pypsa_chance.operation.simulation.results.documents import (
            comparison_document,
            simulation_document,
        )
        from pypsa_chance.operation.simulation.results.result import compare

        if self._has_sizes:
            document = self._by_size(plots)
        elif len(self._runs) == 1:
            document = simulation_document(self._first, plots=plots)
            document.blocks.insert(0, Finding("Reserve held", in_prose(self._index[0][0])))
        else:
            named = {one.name: run for one, run in self._runs.items()}
            document = comparison_document(compare(named), plots=plots)
        # The fuel goes before the first notes, and the command's own notes join those.
        blocks = document.blocks
        place = next(i for i, block in enumerate(blocks) if isinstance(block, Notes))
        notes = blocks[place]
        assert isinstance(notes, Notes)
        blocks[place : place + 1] = [*self._fuel().blocks, Notes((*notes.texts, *self._notes))]
        return document

    def write(self, folder: Path) -> None:
        """Every table starts with the sizes and the rule, however many runs there are."""
        runs = list(self._runs.values())
        units = [run.units for run in runs]
        if not self._litres.empty:
            units = [_with_litres(t, row) for t, row in zip(units, self._litres.iloc, strict=False)]
        by_run = {
            "table": [run.table for run in runs],
            "units": units,
            "schedule": [flat_schedule(_schedule(run), self._first._unit) for run in runs],
        }
        write_csv(self._summary, folder / "summary.csv")
        for name, tables in by_run.items():
            joined = pd.concat(tables, keys=list(self._index), names=self._index.names)
            # Only the runs that shed load have a column for that.
            write_csv(joined.fillna(0.0) if name == "schedule" else joined, folder / f"{name}.csv")
        if len(runs) == 1:
            outputs.write_network(folder, self._first.network)
        outputs.write_page(folder, self.document(plots=True))

    def _labels(self) -> dict[str, list[str]]:
        rules = list(self._index.get_level_values("rule"))
        return battery.size_columns(self._summary) | {"reserve": rules}

    def _by_size(self, plots: bool) -> Document:
        summary, unit, times = self._summary, self._first._unit, self._first.table.index
        span = f"{count(len(times), 'snapshot')}, {label(times[0])} to {label(times[-1])}"
        document = Document(f"{count(len(summary), 'simulation')} of {span}")
        figures = {
            "cost": amounts(summary["cost"]),
            "starts": fixed(summary["starts"], 0),
            "hours with load shed": list(map(number, summary["shortfall_hours"])),
            f"unserved {unit.name}h": unit.column(summary["unserved_energy"]),
            f"curtailed {unit.name}h": unit.column(summary["curtailed_energy"]),
        }
        document.table(self._labels() | figures)
        for one, run in self._runs.items():
            if hours := run.summary.at["reserve_shortfall_hours", "simulated"]:
                text = f"With {one.name!r}, the plans held less than asked in {number(hours)} h."
                document.finding("Reserve", text, alert=True)
            if len(run.violations):
                text = f"With {one.name!r}, no dispatch could keep all limits at some times."
                document.finding("Check", text, alert=True)
        document.notes(dict.fromkeys(note for run in self._runs.values() for note in run.notes))
        if plots:
            draw = partial(battery.plot_by_size, summary["cost"], "Cost, with lost load")
            document.plot(draw, "The cost of the season at each size.", "sizes")
        return document

    def _fuel(self) -> Document:
        """Litres where a fuel curve is known, and otherwise the cost of several runs' fuel."""
        document, fuel, heading = Document(), self._litres, "Fuel in litres"
        if fuel.empty:
            if len(self._runs) == 1:
                return document  # Its table of units has the cost.
            costs = [run.units["fuel_cost"].droplevel("component") for run in self._runs.values()]
            fuel = pd.DataFrame([cost.groupby(level=0, sort=False).sum() for cost in costs])
            heading = "Cost of output and of being on"
        burns = fuel.loc[:, (fuel.abs() > 0).any()]
        shown = burns if burns.shape[1] <= _MOST_UNITS else burns.iloc[:, :0]
        columns = [pd.Series(texts, name=name) for name, texts in self._labels().items()]
        for name, values in [*shown.items(), ("total", fuel.sum(axis=1))]:
            columns.append(pd.Series(fixed(values, 0), name=name))
        document.heading(heading)
        document.table(pd.concat(columns, axis=1))
        return document


def _with_litres(units: pd.DataFrame, litres: pd.Series) -> pd.DataFrame:
    return units.assign(litres=pd.concat({"Generator": litres}).reindex(units.index).to_numpy())


def _schedule(run: Simulation) -> pd.DataFrame:
    arrays = NetworkArrays(run.network)
    with no_warnings():
        return schedule_table(arrays, read_zones(arrays))
