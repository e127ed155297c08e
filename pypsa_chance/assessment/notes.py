"""What a reader of the report should know, beyond its figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_chance.assessment.check import NOTHING_HELD, find_violations
from pypsa_chance.assessment.doubts import held_on_storage
from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.own_costs import cost_weight_in_objective
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.assessment.unit_sizes import large_unit_notes, unbuilt_unit_notes
from pypsa_chance.display.numbers import chance, count, percent
from pypsa_chance.errors import listing, spelt
from pypsa_chance.network.declare.zones import split_by_unbuilt_branches
from pypsa_chance.network.schedule.dispatch import dispatch
from pypsa_chance.network.schedule.run import read_run
from pypsa_chance.network.shedding import sheds_load
from pypsa_chance.sizing.convention import SAFE
from pypsa_chance.sizing.sized_product import follows_commitment

_OBJECTIVE_TOLERANCE = 1e-5
_SIZE_TOLERANCE = 1e-3  # in MW, and as a share
_OPTIMUM = {
    "global": "the errors are normal, so this is the global optimum",
    "local": "the errors are not all normal, so this optimum is known to be local only",
}


def notes_on(solved: Solved, outcomes: Sequence[Outcome], cost: float) -> tuple[str, ...]:
    arrays, run = solved.arrays, read_run(solved.arrays)
    notes = []
    if len(arrays.snapshots) < len(arrays.n.snapshots):
        notes.append(f"This covers {len(arrays.snapshots)} of {len(arrays.n.snapshots)} snapshots.")
    for outcome in outcomes:
        if outcome.sources and len(arrays.snapshots) > 1 and not outcome.product.joint:
            together = arrays.by_scenario(1 - outcome.miss).prod(axis=1).min()
            # A product with `line_limits` or `persistence` cannot have a joint confidence.
            mend = "" if outcome.product.is_sampled else f"; `{spelt('joint', True)}` limits that"
            notes.append(
                f"The confidence holds in each snapshot by itself. If snapshots are independent, "
                f"the {outcome.product.description} covers all {len(arrays.snapshots)} of them "
                f"with a probability of {percent(together)}{mend}."
            )
    if stores := _stores_promising_again(solved):
        notes.append(
            f"The reserve of {listing(stores, 3)} counts on the scheduled level in every snapshot, "
            "as if no earlier call had drained it. Over several snapshots shortfalls can then be "
            "much more frequent: `replay` measures that, and `persistence` or `consecutive_calls` "
            "guards against it."
        )
    if not solved.products[0].rules.keeps_confidence:
        notes += _paper_notes(solved)
    if "optimum" in run:
        notes.append(_expansion_note(solved, run))
    notes += _commitment_notes(solved, cost)
    if "rounded" in run:
        notes.append(
            "The limit on the probability of a shortfall is kept by rounding an LP, so a slightly "
            f"cheaper schedule may exist. `{spelt('formulation', 'indicator')}` searches for it."
        )
    if "stopped" in run:
        notes.append(stopped_note(run["stopped"]))
    if any(product.largest_unit for product in solved.products):
        notes += _shedding_notes(solved)
    notes += large_unit_notes(solved) + unbuilt_unit_notes(solved)
    notes += _loss_notes(solved) + _free_discharger_notes(solved)
    notes += _objective_notes(solved, cost)
    if split := split_by_unbuilt_branches(arrays, solved.zones):
        notes.append(unbuilt_note(split))
    if np.isnan(outcomes[0].price).all() and cost_weight_in_objective(arrays) != 0:
        notes.append("This solve gave no prices. `optimize` prices a MILP by fixing its integers.")
    return tuple(notes)


def unbuilt_note(zones: Sequence[str]) -> str:
    return (
        f"Zone {listing(zones)} shares reserve across a line or link that was not built, so its "
        "confidence does not hold. Separate its parts with set_zones and solve again."
    )


def stopped_note(condition: str) -> str:
    """For a schedule that is feasible, but that the solver did not call optimal."""
    if condition == "unknown":
        return (
            "The solver has not established that the schedule is optimal, as can happen with "
            "barrier and no crossover. It is feasible, and a cheaper one may exist."
        )
    return f"The solver stopped early ({condition}). A cheaper schedule may exist."


def _stores_promising_again(solved: Solved) -> list[str]:
    """The storage that holds reserve in several snapshots, and sets energy aside for only one."""
    names, followed = [], {p.direction for p in solved.products if p.follows_storage}
    for group in (group for group in solved.groups if group.direction not in followed):
        holds = solved.arrays.by_scenario(held_on_storage(solved, group) > NOTHING_HELD)
        names += list(group.names[(holds.sum(axis=1) > 1).any(axis=0) & (group.calls == 1)])
    return list(dict.fromkeys(names))


def _commitment_notes(solved: Solved, cost: float) -> list[str]:
    """Say so if counting only the units that run could have led to a cheaper schedule."""
    arrays, run, plants = solved.arrays, read_run(solved.arrays), solved.net_load.committable
    upward = [p for p in solved.products if p.direction == "up" and p.uses_probability]
    if not (upward and len(plants)):
        return []
    is_followed = all(follows_commitment(product, solved.net_load) for product in upward)
    if not (is_followed and "solves_for_commitment" in run):
        note = (
            "The reserve was sized as if every unit could fail, and is judged here for those that "
            "run. `optimize` with a plain `confidence` sizes it for those, which may cost less."
        )
        return [note] if (plants.running() == 0).any() else []
    if "commitment_gap" not in run or run["snapshots"] != len(arrays.snapshots) or not cost:
        return []
    return [
        f"Commitment and reserve were found together in {run['solves_for_commitment']} solves. "
        f"Another commitment could save at most {chance(run['commitment_gap'] / abs(cost))}, "
        "beyond the solver's own gap."
    ]


def _shedding_notes(solved: Solved) -> list[str]:
    """Name the running generators that `largest_unit` has left out, in case one is a real plant."""
    arrays = solved.arrays
    names = arrays.in_service("Generator")
    names = names[sheds_load(arrays, names) & (solved.zones.of(arrays, "Generator", names) >= 0)]
    running = names[(dispatch(arrays, "Generator", names) > NOTHING_HELD).any(axis=0)]
    if running.empty:
        return []
    return [
        f"Generator {listing(running, 3)} is taken for load shedding, by its name or carrier, so "
        "`largest_unit` does not cover its loss. If it is a plant, rename it."
    ]


def _loss_notes(solved: Solved) -> list[str]:
    """Name the lossy Links inside a zone, such as a distribution grid, that a call may cross."""
    arrays, zones = solved.arrays, solved.zones
    if all(product.line_limits for product in solved.products):
        return []
    links = arrays.in_service("Link")
    start, end = (zones.of(arrays, "Link", links, port) for port in ("bus0", "bus1"))
    links = links[(start >= 0) & (start == end)]
    efficiency = arrays.values("Link", "efficiency", links)
    loss = np.where(efficiency > 0, 1 - efficiency, 0.0).max(axis=0)
    if not (loss > 0).any():
        return []
    return [
        f"Link {listing(links[loss > 0], 2)} lies inside a zone and loses up to "
        f"{percent(loss.max())}. A call that crosses it arrives that much smaller, which the "
        f"confidence leaves out. `{spelt('line_limits', True)}` counts it."
    ]


def _free_discharger_notes(solved: Solved) -> list[str]:
    """PyPSA-Eur prices an inverter on the charger, and sizes the discharger by a constraint."""
    arrays, names = solved.arrays, []
    for group in solved.groups_for("up"):
        if group.component != "Link":
            continue
        is_free = arrays.extendable("Link", group.names) & ~group.stops
        is_free &= arrays.static("Link", "capital_cost", group.names)[0] == 0
        size = arrays.capacity("Link", group.names) * np.abs(group.gain)
        used = dispatch(arrays, "Link", group.names) * group.gain + group.held(arrays)
        is_beyond = used > size[:, group.partner] * (1 + _SIZE_TOLERANCE) + _SIZE_TOLERANCE
        names += list(group.names[is_free & (is_beyond & (group.held(arrays) > 0)).any(axis=0)])
    if not names:
        return []
    return [
        f"Link {listing(names, 3)} holds reserve on capacity that costs nothing and exceeds its "
        "charger's. If both are one inverter, tie their sizes, as PyPSA-Eur's "
        "`extra_functionality` does."
    ]


def _objective_notes(solved: Solved, cost: float) -> list[str]:
    """Say so if the cost is not what the solver minimised."""
    arrays, n = solved.arrays, solved.arrays.n
    weight = cost_weight_in_objective(arrays)
    if weight == 0:
        return [
            "The objective was replaced. So this cost was not minimised, and there are no prices."
        ]
    is_one_solve = read_run(arrays).get("snapshots") == len(arrays.snapshots)
    # The model's cost of lost load is a bound, and the report's is exact.
    is_exact = not any(product.value_of_lost_load for product in solved.products)
    if weight is not None or not (is_one_solve and is_exact and n.is_solved):
        return []
    objective = n.objective + (n.objective_constant or 0)
    if abs(objective - cost) <= _OBJECTIVE_TOLERANCE * abs(cost):
        return []
    return [
        f"PyPSA's objective is {objective:,.2f}. If an `extra_functionality` has added terms to "
        "it, they are not in this cost. Solve with `optimize` to have them counted."
    ]


def _expansion_note(solved: Solved, run: dict[str, Any]) -> str:
    note = f"Capacities and requirement were found together in {count(run['solves'], 'solve')}"
    if "tangent_margin" in run:
        return (
            f"{note}. They were slow to settle, so the model asked for up to "
            f"{100 * run['tangent_margin']:.1f} % more reserve than is required."
        )
    # Lines, draining storage and a commitment add searches of their own, which are not exact.
    is_sampled = any(product.is_sampled for product in solved.products)
    if not (is_sampled or "commitment_gap" in run or "stopped" in run):
        note += f"; {_OPTIMUM[run['optimum']]}"
    if "top_up_gap" not in run:
        return f"{note}."
    return (
        f"{note}. To spare another solve, the reserve was topped up with the dispatch kept. That "
        f"adds at most {100 * run['top_up_gap']:.3f} % to the cost."
    )


def _paper_notes(solved: Solved) -> list[str]:
    notes = [
        "The requirement follows the paper's rounding. The confidence shown is the true one, "
        "which can be lower than the one asked for."
    ]
    strict = find_violations(solved.arrays, solved.system.providers("up", SAFE), solved.products)
    if snapshots := strict["snapshot"].nunique():
        notes.append(
            f"Storage is limited as in the paper. In {snapshots} snapshots it could not sustain "
            "its reserve on top of its scheduled discharge."
        )
    return notes
