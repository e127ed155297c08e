"""What a report says: findings first, then short tables. Terminal and page share it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from pypsa_chance.display.numbers import (
    Unit,
    amounts,
    asked_percent,
    column,
    count,
    label,
    number,
    percent,
)
from pypsa_chance.reporting.report_data import ReportData

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

# Sizing promises the confidence to within this share of the risk, and solvers to far less.
_RISK_TOLERANCE = 1e-3


class Finding(NamedTuple):
    topic: str
    text: str
    alert: bool = False


class Section(NamedTuple):
    title: str
    table: pd.DataFrame  # of text, with an index that only counts the rows


def title(view: ReportData) -> str:
    sizes = [count(len(view.snapshots), "snapshot")]
    if isinstance(view.snapshots, pd.MultiIndex):
        sizes.append(count(len(view.snapshots.unique(0)), "period"))
    for noun, names in (("zone", view.zones), ("scenario", view.scenarios)):
        sizes += [count(len(names), noun)] if len(names) > 1 else []
    return f"Reserve report{f' on {view.name}' if view.name else ''}: {', '.join(sizes)}"


def findings(report: Report) -> list[Finding]:
    """Violations come before all else."""
    view, delivery = report._view, _delivery(report)
    found = [
        _cost(report),
        *_requirement(view),
        *_criteria(report),
        *_confidence(view),
        *_unserved(view),
    ]
    return [delivery, *found] if delivery.alert else [*found, delivery]


def sections(report: Report, most: int) -> list[Section]:
    """The tables that have rows, each cut to its `most` most telling ones."""
    unit = report._view.unit
    found = [
        (f"Violations in {unit.name}", _violations(report.violations, unit, most), "largest"),
        ("Criteria", _criteria_table(report, most), "tightest"),
        (f"Reserve in {unit.name}", _zones(report._view, most), "least reliable"),
        (f"Providers in {unit.name}", _providers(report, most), "largest"),
    ]
    return [
        Section(name + (f": the {most} {kept} of {total:,}" if total > most else ""), table)
        for name, (table, total), kept in found
        if total
    ]


def by_snapshot(report: Report, most: int) -> Section:
    table, unit = report.table, report._view.unit
    name = f"Snapshots in {unit.name}"
    if len(table) > most:
        name += f": the {most} least reliable of {len(table):,} rows"
        order = np.lexsort((-table["held"], table["confidence"].round(6), -table["shortfall"]))
        table = table.iloc[np.sort(order[:most])]
    texts = {
        level or "snapshot": [label(value) for value in table.index.get_level_values(i)]
        for i, level in enumerate(table.index.names)
    }
    for key in ("requirement", "held", "shortfall"):
        texts[key] = column(table[key] * unit.per_megawatt)
    texts["confidence"] = [percent(value) for value in table["confidence"]]
    texts[f"unserved {unit.name}h"] = column(table["expected_unserved"] * unit.per_megawatt)
    texts[f"price per {unit.name} and hour"] = column(table["price"] / unit.per_megawatt)
    return Section(name, _frame(texts))


def _cost(report: Report) -> Finding:
    costs = report.costs[report.costs.abs() >= 0.005]
    total, *parts = amounts([report.cost, *costs])
    kinds = ", ".join(f"{kind} {part}" for kind, part in zip(costs.index, parts, strict=True))
    return Finding("Cost", total + (f" ({kinds})" if kinds else ""))


def _delivery(report: Report) -> Finding:
    unit, violations = report._view.unit, report.violations
    if violations.empty:
        return Finding("Violations", "none: all reserve that is held can be delivered")
    providers = len(violations[["component", "name"]].drop_duplicates())
    return Finding(
        "VIOLATIONS",
        f"Reserve CANNOT BE DELIVERED by {count(providers, 'provider')} in "
        f"{count(violations['snapshot'].nunique(), 'snapshot')}, by up to "
        f"{unit.power(violations['excess'].max())}. The confidence below counts that reserve, so "
        "it does not hold.",
        alert=True,
    )


def _requirement(view: ReportData) -> list[Finding]:
    short = np.array([outcome.shortfall for outcome in view.outcomes])
    if not short.any():
        products = [outcome.product for outcome in view.outcomes]
        if all(p.confidence is None and p.floor is None and not p.largest_unit for p in products):
            return []
        return [Finding("Requirement", "met in every snapshot")]
    worst = view.place(*map(int, np.unravel_index(short.argmax(), short.shape)))
    text = f"NOT MET in {_share(view, short > 0)}: {view.unit.power(short.max())} short at {worst}"
    return [Finding("Requirement", text, alert=True)]


def _criteria(report: Report) -> list[Finding]:
    met = report.criteria["met"]
    if met.empty:
        return []
    if met.all():
        return [Finding("Criteria", "met" if len(met) == 1 else f"all {len(met):,} met")]
    return [Finding("Criteria", f"{(~met).sum():,} of {len(met):,} NOT MET", alert=True)]


def _confidence(view: ReportData) -> list[Finding]:
    miss, asked = np.array([outcome.miss for outcome in view.outcomes]), np.array(view.asked)
    if np.isnan(miss).all():
        return []
    product, row, zone = map(int, np.unravel_index(np.nanargmax(miss), miss.shape))
    text = f"{percent(1 - miss[product, row, zone])} at {view.place(product, row, zone)}"
    if (wanted := asked[product, row, zone]) > 1e-9:
        jointly = " jointly" if view.outcomes[product].product.joint else ""
        text += f"; asked for {asked_percent(wanted)}{jointly}"
    if (below := miss > (1 - asked) * (1 + _RISK_TOLERANCE) + 1e-9).any():
        text += f". Lower than asked in {_share(view, below)}."
    return [Finding("Lowest confidence", text, alert=bool(below.any()))]


def _unserved(view: ReportData) -> list[Finding]:
    """Of each direction's slowest product, which holds all of that direction's reserve."""
    slowest = {outcome.product.direction: outcome for outcome in view.outcomes if outcome.sources}
    topics = {"up": "Expected unserved", "down": "Expected surplus"}
    return [
        Finding(topics[way], view.unit.energy(float(view.hours @ outcome.unserved.sum(axis=1))))
        for way, outcome in slowest.items()
    ]


def _share(view: ReportData, marked: np.ndarray) -> str:
    """How many snapshots have a mark in any product, zone or scenario."""
    hit = marked.any(axis=(0, 2)).reshape(-1, len(view.snapshots)).any(axis=0)
    return f"{hit.sum():,} of {count(hit.size, 'snapshot')}"


def _violations(violations: pd.DataFrame, unit: Unit, most: int) -> tuple[pd.DataFrame, int]:
    shown = violations.sort_values("excess", ascending=False, kind="stable").head(most)
    labels = [key for key in ("scenario", "snapshot", "name", "direction", "limit") if key in shown]
    texts = {key: [label(value) for value in shown[key]] for key in labels}
    texts |= {key: column(shown[key] * unit.per_megawatt) for key in ("held", "excess")}
    return _frame(texts), len(violations)


def _criteria_table(report: Report, most: int) -> tuple[pd.DataFrame, int]:
    criteria, unit = report.criteria, report._view.unit
    figures = criteria[["limit", "achieved"]].astype(float)
    risk = figures.mask(criteria["criterion"] == "joint", 1 - figures, axis=0)
    used = risk["achieved"] / risk["limit"].clip(lower=1e-300)
    shown = criteria.loc[used.nlargest(most).index] if len(criteria) > most else criteria
    several = {"product": len(report._view.products) > 1, "zone": len(report._view.zones) > 1}
    texts = {
        key: list(map(str, shown[key]))
        for key in ("product", "zone", "scenario", "period")
        if key in shown and several.get(key, criteria[key].nunique() > 1)
    }
    rows = [_criterion(row, unit) for row in shown.itertuples()]
    for i, key in enumerate(("criterion", "limit", "achieved", "met")):
        texts[key] = [row[i] for row in rows]
    return _frame(texts), len(criteria)


def _criterion(row: pd.Series, unit: Unit) -> tuple[str, str, str, str]:
    met = "yes" if row.met else "NO"
    if row.criterion == "joint":
        return "joint confidence", asked_percent(row.limit), percent(row.achieved), met
    name, scale, suffix = "shortfall hours", 1.0, "h"
    if row.criterion == "max_unserved_energy":
        name, scale, suffix = "unserved energy", unit.per_megawatt, f"{unit.name}h"
    achieved = number(row.achieved * scale, 4 if row.met else 6)
    return name, f"{number(row.limit * scale, 6)} {suffix}", f"{achieved} {suffix}", met


def _zones(view: ReportData, most: int) -> tuple[pd.DataFrame, int]:
    weight = view.hours / max(view.hours.sum(), 1e-300)
    figures = pd.concat(
        pd.DataFrame(
            {
                "product": outcome.product.key,
                "zone": view.zones,
                "mean required": weight @ outcome.requirement,
                "mean held": weight @ outcome.held,
                "peak held": outcome.held.max(axis=0),
                "confidence": 1 - outcome.miss.max(axis=0),
                "price": weight[weight > 0] @ outcome.price[weight > 0],
            }
        )
        for outcome in view.outcomes
    )
    shown = figures.sort_values("confidence").head(most) if len(figures) > most else figures
    texts = {key: list(shown[key]) for key in ("product", "zone")[: 1 + (len(view.zones) > 1)]}
    required = ["mean required"] if figures["mean required"].any() else []
    for key in (*required, "mean held", "peak held"):
        texts[key] = column(shown[key] * view.unit.per_megawatt)
    texts["lowest confidence"] = [percent(value) for value in shown["confidence"]]
    texts[f"mean price/{view.unit.name}/h"] = column(shown["price"] / view.unit.per_megawatt)
    return _frame(texts), len(figures)


def _providers(report: Report, most: int) -> tuple[pd.DataFrame, int]:
    providers, view = report.providers.reset_index(), report._view
    shown = providers.sort_values("mean", ascending=False, kind="stable").head(most)
    varying = [key for key in ("direction", "zone") if providers[key].nunique() > 1]
    texts = {key: list(map(str, shown[key])) for key in ("name", "carrier", *varying)}
    texts |= {key: column(shown[key] * view.unit.per_megawatt) for key in ("mean", "peak")}
    texts |= {key: amounts(shown[key]) for key in ("cost", "revenue")}
    return _frame(texts), len(providers)


def _frame(texts: dict[str, list[str]]) -> pd.DataFrame:
    """Without the columns that are blank."""
    return pd.DataFrame({key: cells for key, cells in texts.items() if any(cells)})
