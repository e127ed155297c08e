"""What a simulation and a comparison print, show in a notebook, and write as a page."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import Unit, amounts, column, count, fixed, label, number
from pypsa_chance.operation.simulation.results import plots as drawing

if TYPE_CHECKING:
    from pypsa_chance.operation.simulation.results.result import Comparison, Simulation

_LABELS = {
    "cost": "cost",
    "running_cost": "of which running",
    "reserve_cost": "of which reserve",
    "lost_load_cost": "of which lost load",
    "fuel": "fuel",
    "starts": "starts",
    "curtailed_energy": "curtailed",
    "shortfall_hours": "hours with load shed",
    "unserved_energy": "unserved energy",
    "surplus_hours": "hours with surplus dumped",
    "surplus_energy": "dumped surplus",
    "reserve_shortfall_hours": "hours planned short of reserve",
    "drained": "taken from storage in all",
}
_ALWAYS_SHOWN = ("cost", "shortfall_hours", "unserved_energy")
_ENERGIES = ("fuel", "curtailed_energy", "unserved_energy", "surplus_energy", "drained")
_MOST_UNITS, _MOST_UNITS_ON_A_PAGE, _MOST_VIOLATIONS = 12, 100, 10
_SNAPSHOTS_IN_DETAIL = 168


def simulation_document(run: Simulation, *, plots: bool = False) -> Document:
    """What a simulation prints. With `plots` it is the whole page."""
    document = Document(f"Simulation of {_span(run)}")
    _add_findings(document, run)
    document.table(_figures(run.summary, run._unit))
    _add_units(document, run, _MOST_UNITS_ON_A_PAGE if plots else _MOST_UNITS)
    if len(run.violations):
        document.heading("Limits that had to be broken")
        first = run.violations.head(_MOST_VIOLATIONS)
        document.table(first.assign(excess=column(first["excess"])))
    document.notes(run.notes)
    if plots:
        document.plot(run.plot, "What ran, against the real load.", "dispatch")
        if len(run.table) > _SNAPSHOTS_IN_DETAIL:
            caption = "The same around the snapshot with most load shed, or the largest error."
            document.plot(
                partial(run.plot, snapshots=_hardest_part(run.table)), caption, "dispatch-detail"
            )
        caption = "The reserve that each plan held, and the error that came."
        document.plot(partial(run.plot, "reserve"), caption, "reserve")
        if drawing.has_storage(run):
            document.plot(
                partial(run.plot, "storage"), "The level at the end of each snapshot.", "storage"
            )
    return document


def comparison_document(comparison: Comparison, *, plots: bool = False) -> Document:
    """What a comparison prints. With `plots` it is the whole page, with a part for each run."""
    runs, first = comparison.runs, next(iter(comparison.runs.values()))
    document = Document(f"{count(len(runs), 'simulation')} of {_span(first)}")
    figures = comparison.summary.T
    promised = figures.loc[["promised_shortfall_hours"]].set_axis(["promised"])
    table = _figures(figures.loc[first.summary.index], first._unit, promised)
    document.table(table)
    for name, run in runs.items():
        if len(run.violations):
            document.finding(str(name), _broken(run), alert=True)
    document.notes(dict.fromkeys(note for run in runs.values() for note in run.notes))
    if plots:
        document.plot(
            comparison.plot, "What each rule costs, and what it leaves unserved.", "rules"
        )
        for name, run in runs.items():
            own = simulation_document(run, plots=True)
            own.title = str(name)
            document.extend(own)
    return document


def _span(run: Simulation) -> str:
    snapshots = run.table.index
    return f"{count(len(snapshots), 'snapshot')}, {label(snapshots[0])} to {label(snapshots[-1])}"


def _add_findings(document: Document, run: Simulation) -> None:
    hours, promised = run.summary.loc["shortfall_hours"]
    text = "All load was served."
    if hours:
        energy = run._unit.energy(run.summary.at["unserved_energy", "simulated"])
        text = f"{energy} were shed, in {number(hours)} h."
    if not np.isnan(promised):
        text += f" The plans expected to be short for {number(promised, 2)} h."
    document.finding("Load", text, alert=bool(hours > np.nan_to_num(promised)))
    if short := run.summary.at["reserve_shortfall_hours", "simulated"]:
        most = run._unit.power(run.table.filter(like="reserve_shortfall").to_numpy().max())
        text = f"The plans held less than was asked in {number(short)} h, by up to {most}."
        document.finding("Reserve", text, alert=True)
    if len(run.violations):
        document.finding("Check", _broken(run), alert=True)
    else:
        document.finding("Check", "Balance, limits, ramps, flows, levels and minimum times hold.")


def _broken(run: Simulation) -> str:
    snapshots = count(run.violations["snapshot"].nunique(), "snapshot")
    return f"No dispatch could keep all limits in {snapshots}. See `violations`."


def _figures(
    summary: pd.DataFrame, unit: Unit, promised: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The figures that are not zero, as text. `promised` is a row to put below the hours short."""
    rows = []
    for name, text in _LABELS.items():
        values = summary.loc[name]
        if name not in _ALWAYS_SHOWN and not (values.abs() > 1e-9).any():
            continue
        if name in _ENERGIES:
            rows.append([f"{text} ({unit.name}h)", *unit.column(values)])
        elif name.endswith("cost"):
            # The parts get the decimals of the whole.
            rows.append([text, *amounts([*values, summary.loc["cost"].max()])[:-1]])
        else:
            rows.append([text, *map(number, values)])
        if name == "shortfall_hours" and promised is not None and promised.notna().any(axis=None):
            rows.append(["hours the plans expected", *map(number, promised.iloc[0])])
    return pd.DataFrame(rows, columns=["", *map(str, summary.columns)])


def _add_units(document: Document, run: Simulation, most: int) -> None:
    units, unit = run.units, run._unit
    units = units[(units["hours_on"] > 0) | (units["curtailed"] > 0)]
    shown = units.sort_values(["fuel_cost", "output"], ascending=False).head(most)
    if shown.empty:
        return
    document.heading("Units" if len(shown) == len(units) else f"The {most} dearest units")
    cells = {
        "unit": shown.index.get_level_values("name"),
        f"output ({unit.name}h)": unit.column(shown["output"]),
        f"fuel ({unit.name}h)": unit.column(shown["fuel"]),
        "fuel cost": amounts(shown["fuel_cost"]),
        "starts": fixed(shown["starts"], 0),
        "hours on": [number(hours) for hours in shown["hours_on"]],
    }
    names = {"unit": run.units.index.get_level_values("name")}
    document.table({header: texts for header, texts in cells.items() if any(texts)}, names)


def _hardest_part(table: pd.DataFrame) -> pd.Index:
    hardest = int(np.argmax(table["unserved" if table["unserved"].any() else "error"]))
    start = np.clip(hardest - _SNAPSHOTS_IN_DETAIL // 2, 0, len(table) - _SNAPSHOTS_IN_DETAIL)
    return table.index[start : start + _SNAPSHOTS_IN_DETAIL]
