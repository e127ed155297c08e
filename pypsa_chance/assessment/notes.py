"""What a reader of the report should know, beyond its figures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.assessment.check import find_violations
from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.display.numbers import percent
from pypsa_chance.errors import listing, spelt
from pypsa_chance.network.declare.zones import split_by_unbuilt_branches
from pypsa_chance.network.schedule.stamp import read_run
from pypsa_chance.sizing.upper_bound import describe

_OPTIMUM = {
    "global": "the errors are normal, so this is the global optimum",
    "local": "the errors are not all normal, so this optimum is known to be local only",
}


def notes_on(solved: Solved, outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    arrays, run = solved.arrays, read_run(solved.arrays)
    notes = []
    if len(arrays.snapshots) < len(arrays.n.snapshots):
        notes.append(f"This covers {len(arrays.snapshots)} of {len(arrays.n.snapshots)} snapshots.")
    for outcome in outcomes:
        if outcome.sources and len(arrays.snapshots) > 1 and not outcome.product.joint:
            together = arrays.by_scenario(1 - outcome.miss).prod(axis=1).min()
            notes.append(
                f"The confidence holds in each snapshot by itself. If snapshots are independent, "
                f"the {describe(outcome.product)} covers all {len(arrays.snapshots)} of them with "
                f"a probability of {percent(together)}; `{spelt('joint', True)}` limits that."
            )
    if stores := _stores_promising_again(solved):
        notes.append(
            f"The reserve of {listing(stores, 3)} counts on the scheduled level in every snapshot, "
            "as if no earlier call had drained it. Over several snapshots shortfalls can then be "
            "much more frequent: `replay` measures that, and `consecutive_calls` guards against it."
        )
    if solved.products[0].convention == "paper":
        notes += _paper_notes(solved)
    if "optimum" in run:
        notes.append(
            f"Capacities and requirement were found together in {run['solves']} solves; "
            f"{_OPTIMUM[run['optimum']]}."
        )
    if "stopped" in run:
        notes.append(f"The solver stopped early ({run['stopped']}): a cheaper schedule may exist.")
    if split := split_by_unbuilt_branches(arrays, solved.zones):
        notes.append(unbuilt_note(split))
    if np.isnan(outcomes[0].price).all():
        notes.append("This solve gave no prices. `optimize` prices a MILP by fixing its integers.")
    return tuple(notes)


def unbuilt_note(zones: Sequence[str]) -> str:
    return (
        f"Zone {listing(zones)} shares reserve across a line or link that was not built, so its "
        "confidence does not hold. Separate its parts with set_zones and solve again."
    )


def _stores_promising_again(solved: Solved) -> list[str]:
    """Storage that holds reserve in several snapshots, and sets energy aside for only one."""
    arrays, names = solved.arrays, []
    stored = set(arrays.labels("Store", "bus"))
    for group in solved.groups:
        held = arrays.result(group.component, f"reserve_{group.direction}", group.names)
        repeats = (arrays.by_scenario(held > 1e-9).sum(axis=1) > 1).any(axis=0)
        is_storage = np.isin(group.far_bus, list(stored)) | (group.component == "StorageUnit")
        names += list(group.names[repeats & is_storage & (group.calls == 1)])
    return list(dict.fromkeys(names))


def _paper_notes(solved: Solved) -> list[str]:
    notes = [
        "The requirement follows the paper's rounding. The confidence shown is the true one, "
        "which can be lower than the one asked for."
    ]
    strict = find_violations(solved.arrays, solved.groups, solved.products, as_paper=False)
    if snapshots := strict["snapshot"].nunique():
        notes.append(
            f"Storage is limited as in the paper. In {snapshots} snapshots it could not sustain "
            "its reserve on top of its scheduled discharge."
        )
    return notes
