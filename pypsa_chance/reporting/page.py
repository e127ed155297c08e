"""The report as HTML: a fragment for a notebook, and a whole page with plots."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from pypsa_chance.display.html import Page, png, table_html
from pypsa_chance.reporting import plots
from pypsa_chance.reporting.report_data import ReportData, Selection
from pypsa_chance.reporting.summary import by_snapshot, findings, sections, title
from pypsa_chance.reporting.text import MOST_ROWS

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

_PAGE_ROWS = 100
_MOST_PARTS = 6
_ALERT = "color:#d1403f;font-weight:bold"


def notebook_html(report: Report) -> str:
    """With inline styles alone, since a style sheet would change the whole notebook."""
    rows = "".join(
        f'<tr style="{_ALERT if alert else ""}"><th style="text-align:left">{escape(topic)}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for topic, text, alert in findings(report)
    )
    tables = "".join(
        f"<p><strong>{escape(name)}</strong></p>{table_html(table)}"
        for name, table in sections(report, MOST_ROWS)
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in report.notes)
    heading = f"<p><strong>{escape(title(report._view))}</strong></p>"
    return f"<div>{heading}<table>{rows}</table>{tables}<ul>{notes}</ul></div>"


def report_page(report: Report) -> tuple[Page, dict[str, bytes]]:
    """The page, and its plots as PNG by a name that is fit for a file."""
    view = report._view
    page = Page(title(view))
    images: dict[str, bytes] = {}
    for topic, text, alert in findings(report):
        page.finding(topic, text, alert=alert)
    if report.notes:
        page.heading("Notes")
    for note in report.notes:
        page.paragraph(note)
    page.heading("Plots")
    parts = _parts(view)
    if len(parts) > _MOST_PARTS:
        page.paragraph(
            f"These are the {_MOST_PARTS} least reliable of {len(parts):,} combinations of "
            "product, zone and scenario."
        )
    for kind, draw, caption in _figures(parts[:_MOST_PARTS]):
        earlier = sum(name.startswith(kind) for name in images)
        name = f"{kind}-{earlier + 1}" if earlier else kind
        images[name] = drawn(draw)
        page.image(images[name], caption)
    for name, table in [*sections(report, _PAGE_ROWS), by_snapshot(report, _PAGE_ROWS)]:
        page.heading(name)
        page.table(table)
    return page, images


def drawn(draw: Callable[..., object], size: tuple[float, float] = plots.SIZE) -> bytes:
    """The PNG of `draw(ax=...)`. It bypasses pyplot, so no window opens and no figure stays."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(ax=figure.subplots())
    return png(figure)


def _parts(view: ReportData) -> list[Selection]:
    """In their own order if all are shown, and otherwise the least reliable first."""
    sizes = (len(view.products), len(view.zones), max(len(view.scenarios), 1))
    parts = [Selection(view, *at) for at in product(*map(range, sizes))]
    if len(parts) > _MOST_PARTS:
        parts.sort(key=lambda part: -np.nan_to_num(part.pick(part.outcome.miss)).max())
    return parts


def _figures(parts: list[Selection]) -> Iterator[tuple[str, Callable[..., object], str]]:
    for part in {(part.zone, part.scenario): part for part in parts}.values():
        caption = "Dispatch against load. Charging, dumping and export are below zero."
        yield "schedule", partial(plots.schedule, part, None), caption
    for part in parts:
        yield "reserve", partial(plots.reserve, part, None), "Who holds the reserve."
        if part.outcome.sources:
            caption = "The net-load error in the least reliable snapshot."
            yield "distribution", partial(plots.distribution, part, None), caption
        if part.outcome.product.value_of_lost_load:
            caption = "What one more unit of reserve is worth in the least reliable snapshot."
            yield "demand-curve", partial(plots.demand_curve, part, None), caption
