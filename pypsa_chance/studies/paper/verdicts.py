"""Whether each of the paper's claims holds, judged from the tables of one run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from pypsa_chance.display.numbers import asked_percent

# What was found, and whether the claim holds. It is None if the run lacks the points to tell.
Verdict = tuple[str, str] | None

RULES = (
    "Where a claim has no threshold, we set one. An effect on the schedule is important "
    "if it moves 5 % of the net load. A cost is distorted if it is off by 1 %. A jump or a sharp "
    "rise is a doubling."
)
_IMPORTANT, _DISTORTED, _SHARP = 0.05, 0.01, 2
_NOISE = 0.005  # $, kW or kWh; less than this does not show in print
_SUNNY_HOURS = range(8, 19)
_COARSEST_KW, _FINEST_KW = 4, 3  # the steps that the paper recommends lie between these


def judge(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each claim, by its place in the paper: `claim`, `found` and `holds`."""
    reserve, steps, swarm = (
        tables[name] for name in ("fig6_fig7_reserve", "fig10_step", "table5_comparison")
    )
    mean = reserve.groupby("confidence").mean()
    priced, free = tables["fig4_schedule_with_prices"], tables["fig5_schedule_without_prices"]
    claims = [
        ("Fig. 3", "Cost rises with confidence.", _trend(tables["fig3_confidence"]["cost"], "$")),
        ("Figs. 4, 5", "Charging prices have an important effect.", _prices(priced, free)),
        ("Fig. 6", "More confidence needs more reserve.", _trend(mean["requirement_kw"], "kW")),
        ("Fig. 6", "Sunny hours need less reserve than others.", _sun(reserve)),
        ("Fig. 7", "The battery holds more than the turbines.", _holders(reserve)),
        ("Fig. 7", "Turbine reserve jumps from 99 % to 100 %.", _jump(mean)),
        (
            "Fig. 8",
            "More battery power lowers the cost.",
            _costs(tables["fig8_battery_power"], -1),
        ),
        (
            "Fig. 9",
            "More battery capacity lowers the cost.",
            _costs(tables["fig9_battery_capacity"], -1),
        ),
        ("Table IV", "Cost rises with load deviation.", _costs(tables["table4_load_deviation"], 1)),
        ("Fig. 10", f"Steps above {_COARSEST_KW} kW distort the cost.", _coarse_steps(steps)),
        ("Fig. 10", f"Steps below {_FINEST_KW} kW take sharply longer.", _fine_steps(steps)),
        ("Table V", "The MILP is cheaper than the swarm.", _cheaper(swarm)),
        ("Table V", "The MILP is faster than the swarm.", _faster(swarm)),
    ]
    untested = "This run has too few points.", "Not tested"
    rows = [(where, claim, *(verdict or untested)) for where, claim, verdict in claims]
    return pd.DataFrame(rows, columns=["where", "claim", "found", "holds"]).set_index("where")


def _trend(values: pd.Series, unit: str, sign: int = 1) -> Verdict:
    """Whether values, indexed by a share, move in the direction of `sign` from point to point."""
    if len(values := values.dropna()) < 2:
        return None
    first, last = (
        f"{values.iloc[end]:.2f} {unit} at {asked_percent(values.index[end])}" for end in (0, -1)
    )
    found, moves = f"from {first} to {last}", (sign * values.diff()).iloc[1:]
    if moves.min() < -_NOISE or moves.max() <= _NOISE:
        turns = ", and turns on the way" if moves.max() > _NOISE else ""
        return f"It goes {found}{turns}.", "No"
    if moves.min() > _NOISE:
        return f"It goes {found}.", "Yes"
    moving = (moves > _NOISE).to_numpy()
    start, end = map(asked_percent, (values.index[:-1][moving][0], values.index[1:][moving][-1]))
    return f"It goes {found}, all of that between {start} and {end}.", "Yes, but flat in part"


def _costs(table: pd.DataFrame, sign: int) -> Verdict:
    """The trend at each confidence. The weakest of them is the verdict."""
    curves = table["cost"].groupby("confidence")
    trends = {level: _trend(own.droplevel("confidence"), "$", sign) for level, own in curves}
    known = {level: trend for level, trend in trends.items() if trend}
    if not known:
        return None
    found = " ".join(
        f"At {asked_percent(level)} confidence, {own[0].lower()}" for level, own in known.items()
    )
    answers = {own[1] for own in known.values()}
    return found, next(a for a in ("No", "Yes, but flat in part", "Yes") if a in answers)


def _prices(priced: pd.DataFrame, free: pd.DataFrame) -> Verdict:
    with_prices, without = priced["discharge_kw"].sum(), free["discharge_kw"].sum()
    net_load, moved = priced["net_load_kw"].sum(), abs(with_prices - without)
    return (
        f"The battery delivers {with_prices:.1f} kWh with prices and {without:.1f} kWh without, "
        f"of a net load of {net_load:,.0f} kWh."
    ), _answer({"Yes": moved >= _IMPORTANT * net_load, "Weakly": moved > _NOISE})


def _sun(reserve: pd.DataFrame) -> Verdict:
    level = reserve.index.get_level_values("confidence").min()
    hours = reserve.loc[level, "requirement_kw"]
    is_sunny = hours.index.isin(_SUNNY_HOURS)
    sunny, others = hours[is_sunny].mean(), hours[~is_sunny].mean()
    return (
        f"At {asked_percent(level)}, the hours {_SUNNY_HOURS[0]} to {_SUNNY_HOURS[-1]} need "
        f"{sunny:.1f} kW on average, and the others {others:.1f} kW."
    ), _answer({"Yes": others > sunny})


def _holders(reserve: pd.DataFrame) -> Verdict:
    leads = (reserve["battery_reserve_kw"] > reserve["turbine_reserve_kw"]).groupby("confidence")
    hours = _each(f"{own.sum()} hours at {asked_percent(level)}" for level, own in leads)
    least = leads.mean().min()
    return f"It does in {hours}.", _answer({"Yes": least == 1, "Mostly": least > 0.5})


def _jump(mean: pd.DataFrame) -> Verdict:
    if not {0.99, 1.0} <= set(mean.index):
        return None
    before, after = mean.loc[[0.99, 1.0], "turbine_reserve_kw"]
    holds = _answer({"Yes": after > _SHARP * before + _NOISE, "Weakly": after > before + _NOISE})
    return f"It goes from {before:.1f} kW to {after:.1f} kW on average.", holds


def _coarse_steps(steps: pd.DataFrame) -> Verdict:
    cost = steps.loc["indicator", "cost"].unstack("confidence").dropna()
    is_coarse = cost.index > _COARSEST_KW
    if is_coarse.all() or not is_coarse.any():
        return None
    off = (cost / cost.iloc[0] - 1).abs().max(axis=1)
    fine, coarse = off[~is_coarse].max(), off[is_coarse].max()
    return (
        f"Cost is within {100 * fine:.2f} % of that for {cost.index[0]:g} kW up to "
        f"{_COARSEST_KW} kW, and within {100 * coarse:.2f} % up to {cost.index[-1]:g} kW."
    ), _answer({"Yes": coarse >= _DISTORTED, "Weakly": coarse > fine})


def _fine_steps(steps: pd.DataFrame) -> Verdict:
    times = steps.loc["big-m", ["solver_seconds", "seconds"]].droplevel("confidence").dropna()
    is_fine = times.index < _FINEST_KW
    if is_fine.all() or not is_fine.any():
        return None
    # Each point is timed once, so the median keeps one slow solve from deciding.
    fine, usual = times.iloc[0], times[~is_fine].median()
    is_sharp = fine >= _SHARP * usual
    return (
        f"With big M, HiGHS takes {fine['solver_seconds']:.2f} s at {fine.name:g} kW, and a median "
        f"of {usual['solver_seconds']:.2f} s from {_FINEST_KW} kW on. The whole call takes "
        f"{fine['seconds']:.1f} s and {usual['seconds']:.1f} s."
    ), _answer({"Yes": is_sharp["seconds"], "In the solver only": is_sharp["solver_seconds"]})


def _cheaper(comparison: pd.DataFrame) -> Verdict:
    cost = comparison["cost"].unstack("method").dropna()
    if cost.empty:
        return None
    own, same = (cost[name] / cost["MILP"] - 1 for name in ("swarm", "swarm, same requirement"))
    as_printed, for_equal_reserve = (
        _each(f"{100 * share:+.2f} % at {asked_percent(level)}" for level, share in extra.items())
        for extra in (own, same)
    )
    return (
        f"The swarm's cost differs by {as_printed}. With the MILP's requirement, it differs by "
        f"{for_equal_reserve}."
    ), _answer({"Yes": (own > 0).all(), "Yes, for equal reserve": (same > 0).all()})


def _faster(comparison: pd.DataFrame) -> Verdict:
    milp, swarm = (comparison.xs(name, level="method").mean() for name in ("MILP", "swarm"))
    if pd.isna(milp["seconds"] + swarm["seconds"]):
        return None
    # The paper times whole methods, so the time in HiGHS alone does not decide.
    return (
        f"The MILP takes {milp['seconds']:.2f} s, of which {milp['solver_seconds']:.2f} s are in "
        f"HiGHS. A run of the swarm takes {swarm['seconds']:.2f} s."
    ), _answer({"Yes": milp["seconds"] < swarm["seconds"]})


def _answer(conditions: Mapping[str, bool]) -> str:
    """The first answer whose condition is met."""
    return next((answer for answer, is_met in conditions.items() if is_met), "No")


def _each(texts: Iterable[str]) -> str:
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last
