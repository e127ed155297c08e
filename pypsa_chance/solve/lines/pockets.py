"""The message for pockets of load that reserve cannot reach."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.assessment.lines.estimate import GridJudge
from pypsa_chance.assessment.lines.state import read_state
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import listing, power
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.upper_bound import rounded_down
from pypsa_chance.solve.lines.plan import TOLERANCE
from pypsa_chance.solve.lines.product import ProductOverLines

_NAMED = 5
_IN_POCKET = 0.5  # a bus with at least this price lies behind the bottleneck


def unreachable_message(
    system: ReserveSystem, products: Sequence[Product], lines: ProductOverLines
) -> str:
    """Name the snapshots that miss most, from the schedule that comes closest."""
    solved, product = Solved.of(system, products), lines.product
    missing = [lines.missing(number) for number in range(len(lines.plans))]
    totals = np.array([by_bus.sum(axis=1) for by_bus in missing])
    short = np.argwhere(totals > TOLERANCE)[np.argsort(-totals[totals > TOLERANCE], kind="stable")]
    text = [f"The {product.description} cannot reach the load over the lines:"]
    for number, row in short[:_NAMED].tolist():
        plan, room = lines.plans[number], lines.states(number)[row].room
        # The bottleneck to blame is the one that the real reserve leaves furthest from its need.
        lacking = [
            each.asked - each.offered(room) + each.weights.towards @ missing[number][row]
            for each in plan.rows[row].bottlenecks
        ]
        weights = plan.rows[row].bottlenecks[int(np.argmax(lacking))].weights
        buses = np.argsort(-missing[number][row] - weights.towards, kind="stable")
        buses = buses[weights.towards[buses] >= _IN_POCKET]
        on_branches = weights.forward + weights.backward
        branches = plan.grid.branches[
            np.argsort(-on_branches, kind="stable")[: (on_branches > 0).sum()]
        ]
        named = ", ".join(f"{component} {name!r}" for component, name in branches[:_NAMED])
        more = f" and {len(branches) - _NAMED} more" if len(branches) > _NAMED else ""
        behind = f", behind {named}{more}" if named else ""
        reached = 1 - GridJudge(read_state(solved, product, plan.grid)).estimate(row).miss
        text.append(
            f"  {system.arrays.row_label(row)}: {power(totals[number, row])} missing at bus "
            f"{listing(plan.grid.buses[buses])}{behind}. The confidence reached is about "
            f"{rounded_down(reached)}."
        )
    if len(short) > _NAMED:
        text.append(f"  and {len(short) - _NAMED} more")
    text.append(
        "Declare a provider at those buses, raise the ratings, or ask for less. With a "
        "`shortfall_cost`, the report shows what is reached in every snapshot."
    )
    return "\n".join(text)
