"""The case study's page. Its text describes the experiments, and each result comes from a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import amounts, asked_percent, fixed, percent
from pypsa_chance.studies.paper import figures as draw
from pypsa_chance.studies.paper.experiments import CONFIDENCE, MIP_GAP, STEP_KW, Plan
from pypsa_chance.studies.paper.verdicts import RULES, judge

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# As printed in the paper, in $ per day.
_PAPER_FIG_3 = {0.5: 351.67, 1.0: 397.61}
_PAPER_TABLE_4 = {0.05: 374.88, 0.1: 377.93, 0.15: 380.67, 0.2: 387.29}
_PAPER_TABLE_5 = {
    (0.9, "MILP"): 365.2,
    (0.9, "swarm"): 373.7,
    (0.95, "MILP"): 375.4,
    (0.95, "swarm"): 381.2,
    (1.0, "MILP"): 394.3,
    (1.0, "swarm"): 396.5,
}


def draw_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """Each figure by the name of its file."""
    return {
        "fig3_confidence": draw.cost_by_confidence(tables["fig3_confidence"]),
        "fig4_schedule_with_prices": draw.schedule(tables["fig4_schedule_with_prices"]),
        "fig5_schedule_without_prices": draw.schedule(tables["fig5_schedule_without_prices"]),
        "fig6_total_reserve": draw.total_reserve(tables["fig6_fig7_reserve"]),
        "fig7_reserve_split": draw.reserve_split(tables["fig6_fig7_reserve"]),
        "fig8_battery_power": draw.cost_by_battery(tables["fig8_battery_power"], "power"),
        "fig9_battery_capacity": draw.cost_by_battery(tables["fig9_battery_capacity"], "capacity"),
        "fig10_step": draw.cost_and_time_by_step(tables["fig10_step"]),
    }


def study_page(
    tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Figure], plan: Plan
) -> Document:
    page = Document("The DECC case study")
    _introduction(page, plan)
    _verdicts(page, judge(tables))
    _confidence(page, tables, figures)
    _schedules(page, tables, figures)
    _reserve(page, tables, figures)
    _battery(page, figures)
    _load_deviation(page, tables["table4_load_deviation"])
    _step(page, figures)
    _comparison(page, tables["table5_comparison"], plan)
    return page


def _introduction(page: Document, plan: Plan) -> None:
    page.paragraph(
        "Section VI of Li et al., arXiv 1808.05691, rerun under the paper's conventions and with "
        "its numbering. Unless an experiment varies them, the confidence is "
        f"{asked_percent(CONFIDENCE)}, the step {STEP_KW:g} kW and the load's standard deviation "
        f"10 %. HiGHS solves to a relative gap of {MIP_GAP:g}."
    )
    page.paragraph(
        "The paper does not publish its hourly load, wind and sun. Summer statistics of the island "
        "of Ouessant stand in, so compare trends and ratios, not dollars. They come from EDF open "
        "data (load) and PVGIS, European Communities (weather), as compiled by Microgrids.py."
    )
    if plan != Plan():
        page.paragraph("This is a quick run, with fewer points, curves and runs of the swarm.")


def _verdicts(page: Document, verdicts: pd.DataFrame) -> None:
    page.heading("Do the paper's claims hold?")
    for where, claim, found, holds in verdicts.itertuples():
        page.finding(holds, f"{where}: {claim} Here, {found[0].lower()}{found[1:]}")
    page.paragraph(f"Each verdict is computed from this run. {RULES}")


def _confidence(
    page: Document, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Figure]
) -> None:
    page.heading("Cost against confidence")
    page.figure(figures["fig3_confidence"], "Fig. 3. The day's cost at each confidence.")
    page.table(_costs(tables["fig3_confidence"]["cost"], _PAPER_FIG_3, "Confidence"))


def _schedules(
    page: Document, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Figure]
) -> None:
    page.heading("Charging prices")
    page.paragraph(
        "With prices, charging earns a credit and discharging costs more than that. Each schedule "
        "is one of several that cost the same."
    )
    cases = {"with": "fig4_schedule_with_prices", "without": "fig5_schedule_without_prices"}
    for number, (word, name) in enumerate(cases.items(), start=4):
        page.figure(
            figures[name],
            f"Fig. {number}. The schedule {word} charging prices. The battery takes "
            f"{tables[name]['charge_kw'].sum():.1f} kWh and delivers "
            f"{tables[name]['discharge_kw'].sum():.1f} kWh.",
        )


def _reserve(
    page: Document, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Figure]
) -> None:
    page.heading("Reserve")
    page.figure(figures["fig6_total_reserve"], "Fig. 6. The reserve that each hour requires.")
    page.figure(figures["fig7_reserve_split"], "Fig. 7. Who holds it.")
    page.paragraph(
        "Coverage is the probability that the reserve suffices, from the full distribution. The "
        "paper rounds to the nearest step, so it can fall below the confidence asked for."
    )
    hours = tables["fig6_fig7_reserve"].groupby("confidence")
    mean = hours.mean()
    page.table(
        {
            "Confidence": map(asked_percent, mean.index),
            "Mean requirement (kW)": fixed(mean["requirement_kw"], 1),
            "Battery (kW)": fixed(mean["battery_reserve_kw"], 1),
            "Turbines (kW)": fixed(mean["turbine_reserve_kw"], 1),
            "Coverage, worst hour": map(percent, hours["coverage"].min()),
        }
    )


def _battery(page: Document, figures: Mapping[str, Figure]) -> None:
    page.heading("The battery's size")
    page.paragraph(
        "Charging and discharging power are scaled together. When the capacity is scaled, the "
        "floor and the level at both ends of the day keep their share of it. A cross above a plot "
        "marks a point where no schedule holds the reserve."
    )
    page.figure(figures["fig8_battery_power"], "Fig. 8. Cost against the battery's power.")
    page.figure(figures["fig9_battery_capacity"], "Fig. 9. Cost against the battery's capacity.")


def _load_deviation(page: Document, table: pd.DataFrame) -> None:
    page.heading("Load deviation (Table IV)")
    page.table(_costs(table["cost"].droplevel("confidence"), _PAPER_TABLE_4, "Standard deviation"))


def _step(page: Document, figures: Mapping[str, Figure]) -> None:
    page.heading("Step size")
    page.paragraph(
        "Big M is the paper's equation 32, with a tight M. Ordered indicators state the same "
        "constraint without an M. Each point is timed once. Sizing, building the PyPSA model and "
        "checking come on top of the time in HiGHS; fig10_step.csv also has the whole call's time."
    )
    page.figure(figures["fig10_step"], "Fig. 10. Cost, coverage and time against the step.")


def _comparison(page: Document, table: pd.DataFrame, plan: Plan) -> None:
    swarm = plan.swarm
    page.heading("The hybrid intelligent algorithm (Table V)")
    page.paragraph(
        f"A swarm of {swarm.particles} particles searches for {swarm.iterations} iterations and "
        f"checks the chance constraint on {swarm.draws} draws. Its figures are means over the "
        f"feasible ones of {swarm.runs} runs, and its time is that of one run. The draws can ask "
        "for less reserve than the confidence needs, which makes a schedule cheaper, so read the "
        "cost with the coverage. In the last row of each confidence the swarm must hold the "
        "MILP's requirement."
    )
    feasible_runs = zip(table["feasible_runs"], table["runs"], strict=True)
    page.table(
        {
            "Confidence": map(asked_percent, table.index.get_level_values("confidence")),
            "Method": table.index.get_level_values("method"),
            "Cost ($)": dollars(table["cost"]),
            "Standard deviation ($)": amounts(table["cost_std"]),
            "Best run ($)": amounts(table["best_cost"]),
            "Coverage, worst hour": map(percent, table["worst_coverage"]),
            "CPU time (s)": fixed(table["seconds"], 2),
            "In HiGHS (s)": fixed(table["solver_seconds"], 2),
            "Feasible runs": [f"{feasible} of {runs}" for feasible, runs in feasible_runs],
            "Paper's cost ($)": fixed(pd.Series(_PAPER_TABLE_5).reindex(table.index), 1),
        }
    )


def dollars(costs: pd.Series) -> list[str]:
    """A missing cost belongs to a point that has no schedule."""
    return [text or "infeasible" for text in amounts(costs)]


def _costs(cost: pd.Series, paper: Mapping[float, float], varied: str) -> dict[str, list[str]]:
    """Our costs beside the paper's, by the share that the experiment varies."""
    return {
        varied: [asked_percent(share) for share in cost.index],
        "Cost ($)": dollars(cost),
        "Paper's cost ($)": amounts(pd.Series(paper).reindex(cost.index)),
    }
