"""The head of a report. It says no more than was checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.assessment.check import NOTHING_HELD
from pypsa_chance.display.blocks import Finding
from pypsa_chance.display.numbers import (
    amounts,
    asked_percent,
    chance,
    count,
    percent,
    percent_interval,
)
from pypsa_chance.errors import listing
from pypsa_chance.reporting.report_data import ReportData
from pypsa_chance.sizing.product import Product

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

# A risk counts as higher than asked only beyond these margins. Sizing is accurate to the first.
_RELATIVE_RISK_TOLERANCE = 1e-3
_ABSOLUTE_RISK_TOLERANCE = 1e-9
# Over lines, the solve itself samples how bottlenecks overlap, and is accurate to this share.
_RELATIVE_RISK_TOLERANCE_OVER_LINES = 5e-3
_MORE_THAN_REQUIRED = 1.001
_HALF_A_CENT = 0.005
_MOST_NAMED = 6  # snapshots that fall short


def findings(report: Report, data: ReportData, doubts: Iterable[tuple[str, str]]) -> list[Finding]:
    """The doubts stand right below the confidence. Violations, if any, come before all else."""
    figures = [
        _cost(report.cost, report.costs),
        *_cost_bound(report.cost, report.cost_bound),
        *_requirement(data),
        *_criteria(report.criteria),
        *_confidence(data),
        *(Finding(topic, text, alert=True) for topic, text in doubts),
        *_bottlenecks(report.bottlenecks, data),
        *_unserved(data),
        *_held_off(data),
    ]
    if report.violations.empty:
        return [*figures, _checked(data), *_not_checked(data)]
    return [_violations(report.violations, data), *figures, *_not_checked(data)]


def _cost(cost: float, costs: pd.Series) -> Finding:
    shown = costs[costs.abs() >= _HALF_A_CENT]
    total, *parts = amounts([cost, *shown])
    kinds = ", ".join(f"{kind} {part}" for kind, part in zip(shown.index, parts, strict=True))
    return Finding("Cost", f"{total} ({kinds})" if kinds else total)


def _cost_bound(cost: float, bound: float | None) -> list[Finding]:
    if bound is None:
        return []
    gap = cost - bound
    less = f" ({chance(gap / abs(cost))} less)" if cost and gap >= _HALF_A_CENT else ""
    text = (
        f"{amounts([cost, bound])[1]}{less}. No schedule that holds over the lines is cheaper, up "
        "to the solver's gap."
    )
    return [Finding("Cost bound", text)]


def _requirement(data: ReportData) -> list[Finding]:
    short = np.array([outcome.shortfall for outcome in data.outcomes])
    if short.any():
        text = (
            f"NOT MET in {_snapshots_with(data, short > 0)}: {data.unit.power(short.max())} short "
            f"at {data.place(*_largest(short))}{_where_missing(data, *_largest(short)[:2])}"
        )
        return [Finding("Requirement", text, alert=True)]
    products = [outcome.product for outcome in data.outcomes]
    if all(p.confidence is None and p.floor is None and not p.largest_unit for p in products):
        return []
    remark = _why_met_is_not_enough(data) or _why_more_is_held(data)
    return [Finding("Requirement", f"met in every snapshot{remark}")]


def _where_missing(data: ReportData, product: int, row: int) -> str:
    """A sentence that names the buses which lack reserve in this row, the worst first."""
    missing = pd.Series(data.at_buses[product].missing[row], data.topology.buses.index)
    buses = missing[missing > NOTHING_HELD].sort_values(ascending=False).index
    return f". Reserve is then missing at bus {listing(buses, 3)}." if len(buses) else ""


def _why_more_is_held(data: ReportData) -> str:
    """A sentence for reserve above the requirement, which counts no lines."""
    more = 0.0
    for outcome in data.outcomes:
        is_more = outcome.held > outcome.requirement * _MORE_THAN_REQUIRED + NOTHING_HELD
        is_explained = outcome.is_sampled | (outcome.drained is not None)
        more = (outcome.held - outcome.requirement)[is_more & is_explained].max(initial=more)
    if not more:
        return ""
    reasons = ["reserve behind a bottleneck cannot serve every bus"] * data.has_lines
    reasons += ["earlier calls may have drained the storage"] * data.has_draining
    return f". Up to {data.unit.power(more)} more is held, since {' and '.join(reasons)}."


def _why_met_is_not_enough(data: ReportData) -> str:
    """A clause that explains a confidence lower than asked although the requirement is met."""
    causes = []
    for outcome, is_low in zip(data.outcomes, _lower_than_asked(data), strict=True):
        if not is_low.any():
            continue
        gap = (outcome.requirement - outcome.held)[is_low]
        if outcome.drained is not None:
            causes.append("it counts no earlier calls, after which the reserve covers too little")
        elif (is_low & outcome.is_sampled).any():
            causes.append("it counts no lines, and over them the reserve covers too little")
        elif not outcome.product.rules.keeps_confidence:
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
    """One line for what was sampled over lines, and one for what was not."""
    found, is_sampled = [], _is_sampled(data)
    for over_lines in (True, False):
        counts = is_sampled == over_lines
        miss = np.where(counts, [outcome.miss for outcome in data.outcomes], np.nan)
        if not np.isnan(miss).all():
            found.append(_lowest_confidence(data, miss, _lower_than_asked(data) & counts))
    return found


def _lowest_confidence(data: ReportData, miss: np.ndarray, is_low: np.ndarray) -> Finding:
    product, row, zone = worst = _largest(miss)
    outcome, asked = data.outcomes[product], data.asked[product][row, zone]
    how = " over lines" if outcome.is_sampled[zone] else " without lines" * data.has_lines
    how += " after earlier calls" * outcome.product.follows_storage
    if is_sampled := outcome.is_sampled[zone] or outcome.drained is not None:
        lower, upper = (end[row, zone] for end in outcome.confidence_interval)
        how += f" (sampled: {percent_interval(lower, upper)})"
    text = f"{percent(1 - miss[worst])}{how} at {_place(data, *worst)}"
    if not np.isnan(asked):
        jointly = " jointly" if outcome.product.joint else ""
        text += f"; asked for {asked_percent(asked)}{jointly}"
    if is_low.any():
        which = _least_reliable(data, miss, is_low) if is_sampled else ""
        text += f". Lower than asked in {_snapshots_with(data, is_low)}{which}."
    elif is_sampled and miss[worst] > (1 - asked) * (1 + _RELATIVE_RISK_TOLERANCE):
        text += ". The difference could be the noise of sampling."
    return Finding("Lowest confidence", text, alert=bool(is_low.any()))


def _least_reliable(data: ReportData, miss: np.ndarray, is_low: np.ndarray) -> str:
    """The snapshots that fall short, the worst first, each with its confidence."""
    cells = np.argwhere(is_low)[np.argsort(-miss[is_low], kind="stable")]
    worst: dict[int, tuple[int, int, int]] = {}
    for product, row, zone in cells.tolist():
        worst.setdefault(row % len(data.snapshots), (product, row, zone))
    if len(worst) == 1 and miss[tuple(cells[0])] == np.nanmax(miss):
        return ""
    named = list(worst.values())[:_MOST_NAMED]
    texts = [f"{percent(1 - miss[cell])} at {_place(data, *cell)}" for cell in named]
    rest = f" and {len(worst) - len(named):,} more" if len(worst) > len(named) else ""
    return f": {', '.join(texts)}{rest}"


def _place(data: ReportData, product: int, row: int, zone: int) -> str:
    """The zones of one grid share its confidence, so none of them is to blame."""
    lines = data.outcomes[product].lines
    states = lines.states if lines else ()
    shares = any(len(state.grid.zones) == len(data.zones) for state in states)
    return data.place(product, row, zone, names_zone=not shares)


def _bottlenecks(bottlenecks: pd.DataFrame, data: ReportData) -> list[Finding]:
    if not data.has_lines:
        return []
    branches = bottlenecks.index.droplevel("product").unique().get_level_values("name")
    return [Finding("Bottlenecks", listing(branches, 3) or "none in the draws")]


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


def _held_off(data: ReportData) -> list[Finding]:
    """How much of the upward reserve, all of which counts for the slowest product, must start."""
    upward = [outcome for outcome in data.outcomes if outcome.product.direction == "up"]
    if not upward or upward[-1].held_off.max() <= NOTHING_HELD:
        return []
    off, held = upward[-1].held_off.sum(axis=1), upward[-1].held.sum(axis=1)
    share = data.hours @ off / max(data.hours @ held, NOTHING_HELD)
    text = f"{share * 100:.3g} % of the upward reserve, and at most {data.unit.power(off.max())}"
    return [Finding("Held while off", text)]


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


def _not_checked(data: ReportData) -> list[Finding]:
    def left_out(gap: str, is_checked: Callable[[Product], bool]) -> list[str]:
        unchecked = [o.product.key for o in data.outcomes if not is_checked(o.product)]
        which = f" for {listing(unchecked)}" if len(unchecked) < len(data.outcomes) else ""
        return [gap + which] if unchecked else []

    calls = "calls of earlier snapshots"
    if data.has_consecutive_calls:
        calls += " beyond `consecutive_calls`"
    # A product with `line_limits` on a network without branches leaves no line unchecked.
    gaps = left_out("lines inside a zone", lambda product: product.line_limits)
    gaps += ["outages of branches"] * data.has_lines
    gaps += left_out(calls, lambda product: product.follows_storage)
    if per := next((o.product.per for o in data.outcomes if o.drained is not None), None):
        gaps.append(f"whether each new plan (per={per!r}) can make up for what calls have drained")
    return [Finding("Not checked", "; ".join(gaps))] if gaps else []


def _lower_than_asked(data: ReportData) -> np.ndarray:
    """A mask of (products, rows, zones)."""
    miss = np.array([outcome.sure_miss for outcome in data.outcomes])
    allowed = 1 - np.array(data.asked)
    margin = np.where(
        _is_sampled(data), _RELATIVE_RISK_TOLERANCE_OVER_LINES, _RELATIVE_RISK_TOLERANCE
    )
    return miss > allowed * (1 + margin) + _ABSOLUTE_RISK_TOLERANCE


def _is_sampled(data: ReportData) -> np.ndarray:
    """A mask of (products, 1, zones), for the risks that are those over lines."""
    return np.array([outcome.is_sampled for outcome in data.outcomes])[:, None]


def _largest(values: np.ndarray) -> tuple[int, int, int]:
    """The product, row and zone of the largest value."""
    product, row, zone = np.unravel_index(np.nanargmax(values), values.shape)
    return int(product), int(row), int(zone)


def _snapshots_with(data: ReportData, mask: np.ndarray) -> str:
    """In words, how many snapshots the mask marks in any product, zone or scenario."""
    by_row = mask.any(axis=(0, 2))
    by_snapshot = by_row.reshape(-1, len(data.snapshots)).any(axis=0)
    return f"{by_snapshot.sum():,} of {count(by_snapshot.size, 'snapshot')}"
