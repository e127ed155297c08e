"""Why a model with reserves is infeasible, and what would be feasible (the paper's step 10)."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from pypsa_chance.assessment.outcome import assess_on_copper_plate, criteria_table
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import InfeasibleError, no_warnings
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.hook import add_reserves
from pypsa_chance.model.objective import minimise_misses
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import size_product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.upper_bound import shortfall_message
from pypsa_chance.solve.solver import Solver
from pypsa_chance.solve.subject import Subject

_NAMED = 5
_ASKED = {
    "joint": "a joint confidence of {:.6g}",
    "max_shortfall_hours": "{:.4g} expected hours of shortfall",
    "max_unserved_energy": "{:.4g} MWh expected unserved",
}


def explain_infeasibility(
    system: ReserveSystem, products: Sequence[Product], subjects: Sequence[Subject], solver: Solver
) -> InfeasibleError:
    """Solve for the schedule that comes closest. This overwrites the network's results."""
    builders: list[Builder] = []

    def add_elastic_reserves() -> None:
        sized = [size_product(p, system.net_load, elastic=True, is_refined=True) for p in products]
        builders.append(add_reserves(system, sized, elastic=True))
        for subject in subjects:
            subject.add_known_constraints(builders[0])

    with no_warnings():
        is_soft = all(product.shortfall_cost for product in products)
        if is_soft or not solver.build_and_solve(
            add_elastic_reserves, last_step=lambda: minimise_misses(builders[0])
        ):
            return InfeasibleError(
                "The network is infeasible even with no reserve required. Check that supply can "
                "meet the load in every snapshot, and that storage can keep any `min_soc_pu`."
            )
        solved = Solved.of(system, products)
        messages = []
        for product in (product for product in solved.products if not product.shortfall_cost):
            outcome = assess_on_copper_plate(solved, product)
            criteria = criteria_table([outcome], solved.arrays, solved.zones)
            missed = criteria[~criteria["met"]]
            if len(missed):
                messages.append(_missed_criteria(missed, len(solved.zones) > 1))
            if outcome.shortfall.any() and not (missed["criterion"] == "joint").any():
                needed, short = outcome.requirement, outcome.shortfall > 0
                messages.append(
                    shortfall_message(product, solved.net_load, needed, outcome.held, short)
                )
    return InfeasibleError(
        "\n".join(messages)
        or "The reserves are just out of reach: the model rounds risk to the safe side, or the "
        "cost is unbounded. Ask for slightly less."
    )


def _missed_criteria(missed: pd.DataFrame, several_zones: bool) -> str:
    lines = []
    for row in missed.head(_NAMED).to_dict("records"):
        where = [f"zone {row['zone']!r}"] if several_zones else []
        where += [f"scenario {row['scenario']!r}"] if "scenario" in row else []
        where += [row["period"] if row["period"] != "all" else "the whole horizon"]
        asked = _ASKED[row["criterion"]]
        lines.append(
            f"  {', '.join(where)}: `{row['criterion']}` asks for {asked.format(row['limit'])}, "
            f"and the best within reach is about {row['achieved']:.4g}"
        )
    if len(missed) > _NAMED:
        lines.append(f"  and {len(missed) - _NAMED} more")
    heading = f"The limit on {missed['product'].iloc[0]!r} reserve cannot be met:"
    return "\n".join([heading, *lines, "Declare more providers, or ask for less."])
