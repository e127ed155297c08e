"""What a report shows and in which order: a short summary, or a page with plots."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.display.blocks import Finding
from pypsa_chance.display.document import Document
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import count
from pypsa_chance.display.schedule import add_schedule
from pypsa_chance.reporting import grid_map, plots, tables
from pypsa_chance.reporting.report_data import ReportData, Selection

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

_SUMMARY_ROWS = 8
_PAGE_ROWS = 100
_PAGE_WIDTH = 130  # characters
_MOST_PLOTTED = 6  # combinations of product, zone and scenario


def summary(report: Report, data: ReportData, head: Sequence[Finding]) -> Document:
    """For a terminal or a notebook."""
    document = Document(_title(data))
    document.blocks += head
    _add_tables(document, report, data, _SUMMARY_ROWS)
    _add_notes(document, report.notes)
    return document


def page(report: Report, data: ReportData, head: Sequence[Finding]) -> Document:
    """For a file. The notes come early here, since the tables are long."""
    document = Document(_title(data))
    document.blocks += head
    _add_notes(document, report.notes)
    _add_plots(document, data)
    add_schedule(document, report.schedule, data.unit, _PAGE_ROWS, _PAGE_WIDTH)
    _add_tables(document, report, data, _PAGE_ROWS)
    tables.add_snapshots(document, report.table, data, _PAGE_ROWS)
    return document


def _title(data: ReportData) -> str:
    sizes = [count(len(data.snapshots), "snapshot")]
    if isinstance(data.snapshots, pd.MultiIndex):
        sizes.append(count(len(data.snapshots.unique(0)), "period"))
    for noun, names in (("zone", data.zones), ("scenario", data.scenarios)):
        if len(names) > 1:
            sizes.append(count(len(names), noun))
    subject = f" on {visible(data.name)}" if data.name else ""
    return f"Reserve report{subject}: {', '.join(sizes)}"


def _add_notes(document: Document, notes: Sequence[str]) -> None:
    if notes:
        document.heading("Notes")
        document.notes(notes)


def _add_tables(document: Document, report: Report, data: ReportData, most_rows: int) -> None:
    tables.add_violations(document, report.violations, data, most_rows)
    tables.add_criteria(document, report.criteria, data, most_rows)
    tables.add_zones(document, data, most_rows)
    tables.add_bottlenecks(document, report.bottlenecks, data, most_rows)
    tables.add_buses(document, data, most_rows)
    tables.add_providers(document, report.providers, data, most_rows)


def _add_plots(document: Document, data: ReportData) -> None:
    document.heading("Plots")
    sizes = (len(data.products), len(data.zones), max(len(data.scenarios), 1))
    selections = [Selection(data, *positions) for positions in product(*map(range, sizes))]
    if len(selections) > _MOST_PLOTTED:
        document.paragraph(
            f"These are the {_MOST_PLOTTED} least reliable of {len(selections):,} combinations of "
            "product, zone and scenario."
        )
        selections = sorted(selections, key=_highest_risk, reverse=True)[:_MOST_PLOTTED]

    # A map shows all zones, so those of one product and scenario share it.
    maps = {(s.product, s.scenario): s for s in selections if s.outcome.lines is not None}
    for selection in maps.values():
        caption = (
            "Where reserve stands, what it earns, and the branches that keep it from the load."
        )
        document.plot(partial(grid_map.draw, selection), caption, "map", grid_map.SIZE)
    # The products of one zone and scenario share a schedule, which is drawn once.
    schedules = {(selection.zone, selection.scenario): selection for selection in selections}
    for selection in schedules.values():
        caption = "Dispatch against load. Charging, dumping and export are below zero."
        document.plot(partial(plots.schedule, selection), caption, "schedule")
    for selection in selections:
        document.plot(partial(plots.reserve, selection), "Who holds the reserve.", "reserve")
        if selection.outcome.sources:
            caption = "The net-load error in the least reliable snapshot."
            document.plot(partial(plots.distribution, selection), caption, "distribution")
        if selection.outcome.product.value_of_lost_load:
            caption = "What one more unit of reserve is worth in the least reliable snapshot."
            document.plot(partial(plots.demand_curve, selection), caption, "demand-curve")


def _highest_risk(selection: Selection) -> float:
    return float(np.nan_to_num(selection.pick(selection.outcome.miss)).max())
