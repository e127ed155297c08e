"""The head of a report. It says no more than was checked."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.display.blocks import Finding
from pypsa_chance.display.numbers import amounts, asked_percent, count, percent
from pypsa_chance.reporting.report_data import ReportData

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

# A risk counts as higher than asked only beyond these margins. Sizing is accurate to the first.
_RELATIVE_RISK_TOLERANCE = 1e-3
_ABSOLUTE_RISK_TOLERANCE = 1e-9
_HALF_A_CENT = 0.005


def findings(report: Report, data: ReportData, doubts: Iterable[tuple[str, str]]) -> list[Finding]:
    """The doubts stand right below the confidence. Violations, if any, come before all else."""
    figures = [
        _cost(report.cost, report.costs),
        *_requirement(data),
        *_criteria(report.criteria),
        *_confidence(data),
        *(Finding(topic, text, alert=True) for topic, text in doubts),
        *_unserved(data),
    ]
    if report.violations.empty:
        return [*figures, _checked(data), _not_checked(data)]
    return [_violations(report.violations, data), *figures, _not_checked(data)]


def _cost(cost: float, costs: pd.Series) -> Finding:
    shown = costs[costs.abs() >= _HALF_A_CENT]
    total, *parts = amounts([cost, *shown])
    kinds = ", ".join(f"{kind} {part}" for kind, part in zip(shown.index, parts, strict=True))
    return Finding("Cost", f"{total} ({kinds})" if kinds else total)


def _requirement(data: ReportData) -> list[Finding]:
    short = np.array([outcome.shortfall for outcome in data.outcomes])
    if short.any():
        text = (
            f"NOT MET in {_snapshots_with(data, short > 0)}: {data.unit.power(short.max())} short "
            f"at {data.place(*_largest(short))}"
        )
        return [Finding("Requirement", text, alert=True)]
    products = [outcome.product for outcome in data.outcomes]
    if all(p.confidence is None and p.floor is None and not p.largest_unit for p in products):
        return []
    return [Finding("Requirement", f"met in every snapshot{_why_met_is_not_enough(data)}")]


def _why_met_is_not_enough(data: ReportData) -> str:
    """A clause that explains a confidence lower than asked although the requirement is met."""
    causes = []
    for outcome, is_low in zip(data.outcomes, _lower_than_asked(data), strict=True):
        if not is_low.any():
            continue
        gap = (outcome.requirement - outcome.held)[is_low]
        if not outcome.product.rules.keeps_confidence:
            causes.append(
                "the paper's rounding sets it below what the confidence needs (the default "
                "sizing does not)"
            )
        elif (gap > 0).all():
            causes.append(
                f"only within the solver's tolerance, and the {data.unit.power(gap.max())} that "
                "is missing lowers the confidence"
            )
        else:
            causes.append("as it was sized, it is less than the confidence needs")
    return f", but {'; and '.join(dict.fromkeys(causes))}" if causes else ""


def _criteria(criteria: pd.DataFrame) -> list[Finding]:
    met = criteria["met"]
    if met.empty:
        return []
    if met.all():
        return [Finding("Criteria", "met" if len(met) == 1 else f"all {len(met):,} met")]
    return [Finding("Criteria", f"{(~met).sum():,} of {len(met):,} NOT MET", alert=True)]


def _confidence(data: ReportData) -> list[Finding]:
    miss = np.array([outcome.miss for outcome in data.outcomes])
    if np.isnan(miss).all():
        return []
    product, row, zone = worst = _largest(miss)
    text = f"{percent(1 - miss[worst])} at {data.place(product, row, zone)}"
    if not np.isnan(asked := data.asked[product][row, zone]):
        jointly = " jointly" if data.outcomes[product].product.joint else ""
        text += f"; asked for {asked_percent(asked)}{jointly}"
    is_low = _lower_than_asked(data)
    if is_low.any():
        text += f". Lower than asked in {_snapshots_with(data, is_low)}."
    return [Finding("Lowest confidence", text, alert=bool(is_low.any()))]


def _unserved(data: ReportData) -> list[Finding]:
    """The expected energy beyond all the reserve of each direction."""
    # Products run from fast to slow, and the slowest one includes the others' reserve.
    slowest = {outcome.product.direction: outcome for outcome in data.outcomes if outcome.sources}
    topics = {"up": "Expected unserved", "down": "Expected surplus"}
    found = []
    for direction, outcome in slowest.items():
        energy = float(data.hours @ outcome.unserved.sum(axis=1))
        found.append(Finding(topics[direction], data.unit.energy(energy)))
    return found


def _violations(violations: pd.DataFrame, data: ReportData) -> Finding:
    providers = len(violations[["component", "name"]].drop_duplicates())
    return Finding(
        "VIOLATIONS",
        f"Reserve CANNOT BE DELIVERED by {count(providers, 'provider')} in "
        f"{count(violations['snapshot'].nunique(), 'snapshot')}, by up to "
        f"{data.unit.power(violations['excess'].max())}. The confidence below counts that "
        "reserve, so it does not hold.",
        alert=True,
    )


def _checked(data: ReportData) -> Finding:
    is_papers = data.outcomes[0].product.rules.ignores_storage_schedule
    rule = " (by the paper's rule)" if is_papers else ""
    return Finding(
        "Violations",
        f"none in each provider's headroom, ramp and stored energy{rule}, one snapshot at a time, "
        "from the scheduled level",
    )


def _not_checked(data: ReportData) -> Finding:
    calls = "calls of earlier snapshots"
    if data.has_consecutive_calls:
        calls += " beyond `consecutive_calls`"
    return Finding("Not checked", f"lines inside a zone; {calls}")


def _lower_than_asked(data: ReportData) -> np.ndarray:
    """A mask of (products, rows, zones)."""
    miss = np.array([outcome.sure_miss for outcome in data.outcomes])
    allowed = 1 - np.array(data.asked)
    return miss > allowed * (1 + _RELATIVE_RISK_TOLERANCE) + _ABSOLUTE_RISK_TOLERANCE


def _largest(values: np.ndarray) -> tuple[int, int, int]:
    """The product, row and zone of the largest value."""
    product, row, zone = np.unravel_index(np.nanargmax(values), values.shape)
    return int(product), int(row), int(zone)


def _snapshots_with(data: ReportData, mask: np.ndarray) -> str:
    """In words, how many snapshots the mask marks in any product, zone or scenario."""
    by_row = mask.any(axis=(0, 2))
    by_snapshot = by_row.reshape(-1, len(data.snapshots)).any(axis=0)
    return f"{by_snapshot.sum():,} of {count(by_snapshot.size, 'snapshot')}"
