"""The paper's schedule beside ours, once calls have drained the battery."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import amounts, asked_percent, percent
from pypsa_chance.errors import InfeasibleError
from pypsa_chance.model.hook import ChanceReserves
from pypsa_chance.network.arrays import Network
from pypsa_chance.operation.replay.replay import replay
from pypsa_chance.solve.optimize import optimize

PERSISTENCE, DAYS = 0.8, 50_000
# Beyond this hourly confidence, so many days show too few shortfalls to tell one risk from another.
_HIGHEST = 0.999


def compare_when_drained(
    paper: Network, cost: float, unsolved: Network, confidence: float, joint: bool, **options: Any
) -> Document:
    """Solve `unsolved` with reserve that lasts, and replay it beside the `paper`'s schedule."""
    # `persistence` takes an hourly confidence. The union bound keeps the day's with any errors.
    hourly = 1 - (1 - confidence) / len(paper.snapshots) if joint else confidence
    rows = {"the paper's": (cost, _reached(paper, joint))}
    if hourly > _HIGHEST:
        remark = f"Ours is compared up to {asked_percent(_HIGHEST)} in each hour."
    else:
        reserves = ChanceReserves(hourly, persistence=PERSISTENCE)
        try:
            own_cost = optimize(unsolved, reserves, prices=False, **options).cost
        except InfeasibleError:
            remark = "Ours finds no schedule whose reserve lasts at this confidence."
        else:
            rows["ours"] = own_cost, _reached(unsolved, joint)
            remark = f"Ours is ChanceReserves({hourly:.6g}, persistence={PERSISTENCE})."

    costs, reached = zip(*rows.values(), strict=True)
    shares = pd.DataFrame(reached)
    document = Document()
    document.heading("The confidence that is reached once calls drain the battery")
    document.table(
        {
            "method": rows,
            "cost ($)": amounts(costs),
            "stated": [asked_percent(confidence)] * len(rows),
            **{f"reached, {span}": map(percent, own) for span, own in shares.items()},
        }
    )
    margin = 1.96 * ((shares * (1 - shares)).max(axis=None) / DAYS) ** 0.5
    document.paragraph(
        f"{remark} Schedules are replayed on {DAYS:,} days, with a sampling error of up to "
        f"{100 * margin:.2f} points. Errors have a correlation of {PERSISTENCE} from hour to hour, "
        "and only the reserve that is held is called."
    )
    return document


def _reached(n: Network, joint: bool) -> dict[str, float]:
    played = replay(n, draws=DAYS, persistence=PERSISTENCE)
    if joint:
        return {"whole day": played.summary.loc["runs_without_shortfall", "replayed"]}
    coverage = played.table["coverage"]
    return {"mean hour": coverage.mean(), "worst hour": coverage.min()}
