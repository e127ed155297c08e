"""The tables that a report shows. Each keeps its most telling rows, and says if it left any out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import (
    Unit,
    amounts,
    asked_percent,
    chance,
    column,
    label,
    number,
    percent,
    percent_interval,
)
from pypsa_chance.reporting.report_data import ReportData

_TINY = 1e-300  # keeps a divisor above zero
_CONFIDENCE_DECIMALS = 6  # confidences that agree this far are ranked by what is held

Cells = dict[str, list[str]]


def add_violations(
    document: Document, violations: pd.DataFrame, data: ReportData, most_rows: int
) -> None:
    shown = violations.sort_values("excess", ascending=False, kind="stable").head(most_rows)
    component = ["component"] if _names_repeat(data.provider_names) else []
    keys = ["scenario", "snapshot", *component, "name", "direction", "limit"]
    cells = _labels(shown, [key for key in keys if key in shown])
    cells |= {key: data.unit.column(shown[key]) for key in ("held", "excess")}
    heading = _heading(f"Violations in {data.unit.name}", "largest", shown, violations)
    _add(document, heading, cells, data)


def add_criteria(
    document: Document, criteria: pd.DataFrame, data: ReportData, most_rows: int
) -> None:
    shown = criteria
    if len(criteria) > most_rows:
        figures = criteria[["limit", "achieved"]].astype(float)
        # A joint criterion is stated as a confidence, and the others as a risk.
        risk = figures.mask(criteria["criterion"] == "joint", 1 - figures, axis=0)
        share_used = risk["achieved"] / risk["limit"].clip(lower=_TINY)
        shown = criteria.loc[share_used.nlargest(most_rows).index]
    varies = {
        "product": len(data.products) > 1,
        "zone": len(data.zones) > 1,
        "scenario": len(data.scenarios) > 1,
        "period": criteria["period"].nunique() > 1,
    }
    cells = _labels(shown, [key for key in varies if varies[key]])
    rows = [_criterion(row, data.unit) for row in shown.itertuples()]
    for position, key in enumerate(("criterion", "limit", "achieved")):
        cells[key] = [row[position] for row in rows]
    cells["met"] = ["yes" if met else "NO" for met in shown["met"]]
    _add(document, _heading("Criteria", "tightest", shown, criteria), cells, data)


def add_zones(document: Document, data: ReportData, most_rows: int) -> None:
    """A row for each product and zone, with means over the weighted snapshots."""
    weight = data.hours / max(data.hours.sum(), _TINY)
    has_weight = weight > 0  # the other snapshots have no price
    figures = pd.concat(
        pd.DataFrame(
            {
                "product": outcome.product.key,
                "zone": data.zones,
                "mean required": weight @ outcome.requirement,
                "mean held": weight @ outcome.held,
                "peak held": outcome.held.max(axis=0),
                "confidence": 1 - outcome.miss.max(axis=0),
                "price": weight[has_weight] @ outcome.price[has_weight],
            }
        )
        for outcome in data.outcomes
    )
    shown = figures
    if len(figures) > most_rows:
        shown = figures.sort_values("confidence").head(most_rows)
    unit = data.unit
    cells = _labels(shown, ["product", "zone"] if len(data.zones) > 1 else ["product"])
    if figures["mean required"].any():
        cells["mean required"] = unit.column(shown["mean required"])
    cells |= {key: unit.column(shown[key]) for key in ("mean held", "peak held")}
    cells["lowest confidence"] = [percent(value) for value in shown["confidence"]]
    # Over lines, a zone's price is only the part that all its buses share.
    price = "zone price" if data.has_lines else "mean price"
    cells[f"{price}/{unit.name}/h"] = column(shown["price"] / unit.per_megawatt)
    heading = _heading(f"Reserve in {unit.name}", "least reliable", shown, figures)
    _add(document, heading, cells, data)


def add_bottlenecks(
    document: Document, bottlenecks: pd.DataFrame, data: ReportData, most_rows: int
) -> None:
    shown = bottlenecks.head(most_rows).reset_index().rename(columns={"name": "branch"})
    product = ["product"] if len(data.products) > 1 else []
    cells = _labels(shown, [*product, "component", "branch", "bus0", "bus1", "snapshots"])
    cells |= {key: [chance(value) for value in shown[key]] for key in ("mean", "peak")}
    heading = _heading("Bottlenecks, by probability", "likeliest", shown, bottlenecks)
    buses, branches = data.topology.buses.index, data.topology.branches.index.unique("name")
    _add(document, heading, cells, data, branch=branches, bus0=buses, bus1=buses)


def add_buses(document: Document, data: ReportData, most_rows: int) -> None:
    """For products that were judged over lines. Buses that lack reserve come first."""
    if not data.has_lines:
        return
    weight = data.hours / max(data.hours.sum(), _TINY)
    has_weight = weight > 0  # the other snapshots have no price
    buses, unit = data.topology.buses.index, data.unit
    figures = pd.concat(
        pd.DataFrame(
            {
                "product": outcome.product.key,
                "bus": buses,
                "mean held": weight @ at_buses.held,
                "peak missing": at_buses.missing.max(axis=0),
                "price": weight[has_weight] @ at_buses.price[has_weight],
            }
        )
        for outcome, at_buses in zip(data.outcomes, data.at_buses, strict=True)
        if outcome.lines is not None
    )
    shown = figures.sort_values(["peak missing", "price"], ascending=False).head(most_rows)
    cells = _labels(shown, ["product", "bus"] if len(data.products) > 1 else ["bus"])
    cells["mean held"] = unit.column(shown["mean held"])
    if is_short := figures["peak missing"].any():
        cells["peak missing"] = unit.column(shown["peak missing"])
    cells[f"mean price/{unit.name}/h"] = column(shown["price"] / unit.per_megawatt)
    ranking = "shortest or dearest" if is_short else "dearest"
    _add(
        document, _heading(f"Buses in {unit.name}", ranking, shown, figures), cells, data, bus=buses
    )


def add_providers(
    document: Document, providers: pd.DataFrame, data: ReportData, most_rows: int
) -> None:
    providers = providers.reset_index()
    providers["carrier"] = providers["carrier"].map(data.carriers.label)
    shown = providers.sort_values("mean", ascending=False, kind="stable").head(most_rows)
    component = ["component"] if _names_repeat(data.provider_names) else []
    varying = [key for key in ("direction", "zone") if providers[key].nunique() > 1]
    cells = _labels(shown, ["name", *component, "carrier", *varying])
    cells |= {key: data.unit.column(shown[key]) for key in ("mean", "peak")}
    cells |= {key: amounts(shown[key]) for key in ("cost", "revenue")}
    heading = _heading(f"Providers in {data.unit.name}", "largest", shown, providers)
    _add(document, heading, cells, data, carrier=providers["carrier"].unique())


def add_snapshots(
    document: Document, table: pd.DataFrame, data: ReportData, most_rows: int
) -> None:
    """The report's `table`. The rows that are kept stay in their order."""
    # The last key ranks first: the largest shortfall, the lowest confidence, the most held.
    confidence = table["confidence"].round(_CONFIDENCE_DECIMALS)
    ranking = np.lexsort((-table["held"], confidence, -table["shortfall"]))
    shown, unit = table.iloc[np.sort(ranking[:most_rows])], data.unit
    cells = {
        name or "snapshot": [label(value) for value in shown.index.get_level_values(level)]
        for level, name in enumerate(shown.index.names)
    }
    cells |= {key: unit.column(shown[key]) for key in ("requirement", "held", "shortfall")}
    cells["confidence"] = [percent(value) for value in shown["confidence"]]
    if data.has_lines or data.has_draining:
        ends = zip(shown["confidence_lower"], shown["confidence_upper"], strict=True)
        cells["sampled"] = [percent_interval(*two) if two[0] < two[1] else "" for two in ends]
    cells[f"unserved {unit.name}h"] = unit.column(shown["expected_unserved"])
    cells[f"price per {unit.name} and hour"] = column(shown["price"] / unit.per_megawatt)
    heading = _heading(f"Snapshots in {unit.name}", "least reliable", shown, table)
    _add(document, heading, cells, data)


def _criterion(row: Any, unit: Unit) -> tuple[str, str, str]:
    """The name, limit and achieved figure of one row of `Report.criteria`."""
    if row.criterion == "joint":
        return "joint confidence", asked_percent(row.limit), percent(row.achieved)
    name, scale = "shortfall hours", 1.0
    if row.criterion == "max_unserved_energy":
        name, scale = f"unserved {unit.name}h", unit.per_megawatt
    # A limit that is narrowly missed needs more digits, or the two figures would look equal.
    digits = 4 if row.met else 6
    return name, number(row.limit * scale, 6), number(row.achieved * scale, digits)


def _names_repeat(assets: Iterable[tuple[str, str]]) -> bool:
    """Whether assets of different components share a name, which PyPSA allows."""
    names = [name for _, name in assets]
    return len(set(names)) < len(names)


def _labels(rows: pd.DataFrame, keys: Iterable[str]) -> Cells:
    return {key: [label(value) for value in rows[key]] for key in keys}


def _heading(subject: str, ranking: str, shown: pd.DataFrame, whole: pd.DataFrame) -> str:
    if len(shown) == len(whole):
        return subject
    return f"{subject}: the {len(shown)} {ranking} of {len(whole):,}"


def _add(
    document: Document, heading: str, cells: Cells, data: ReportData, **more_names: Iterable[str]
) -> None:
    """Add the columns that are not blank, if there are any."""
    filled = {key: texts for key, texts in cells.items() if any(texts)}
    if not filled:
        return
    names: Mapping[str, Iterable[str]] = {
        "name": [name for _, name in data.provider_names],
        "product": data.products,
        "zone": data.zones,
        "scenario": data.scenarios,
        **more_names,
    }
    document.heading(heading)
    document.table(filled, names)
