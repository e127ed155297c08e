"""The text of the starting file."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_chance.config.earlier import forget_all
from pypsa_chance.config.from_config import from_config
from pypsa_chance.config.keys import VERSION
from pypsa_chance.config.selection import bus_countries
from pypsa_chance.config.starter.survey import Candidate, Survey
from pypsa_chance.config.starter.toml_text import comment, pair, switched_off, table
from pypsa_chance.errors import ChanceError, no_warnings, warn
from pypsa_chance.model.hook import products_of
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.declare.distance import coordinates
from pypsa_chance.network.declare.zones import possible_islands
from pypsa_chance.sizing.system import ReserveSystem

Lines = list[str]

_SHORTFALL_COST = 100_000
_LONGEST_CALL = 4  # hours
_NEARBY, _ANYWHERE = 0.9, 0.5  # correlations: in one place, and if the places are unknown


@dataclass(frozen=True)
class _Guess:
    subject: str
    relative_std: float
    length: int  # km


_GUESSES = {
    "load": _Guess("Electric loads.", 0.04, 500),
    "wind": _Guess("Wind.", 0.15, 300),
    "solar": _Guess("Solar.", 0.12, 200),
    "other": _Guess("Other plants that burn no fuel and whose availability varies.", 0.15, 200),
}


def draft(n: Network) -> str:
    """A commented TOML file for this network, which is left as it was."""
    trial = private_copy(n)
    forget_all(trial)
    with no_warnings():
        survey = Survey(trial)
    if not survey.uncertain:
        raise ChanceError("The network has no electric load, wind or solar to hold reserve for.")
    parts = [_head(), _reserves(), _zones(survey), *_errors(survey), *_providers(survey)]
    parts += _further(survey)
    text = "\n\n".join("\n".join(lines) for lines in parts) + "\n"
    try:
        with no_warnings():
            products = products_of(from_config(trial, tomllib.loads(text)))
            if not any(ReserveSystem(trial).providers_of(products).values()):
                raise ChanceError("Nothing in the network plainly holds reserve.")
    except ChanceError as error:
        warn(f"The file needs your edits before it solves. {error}")
    return text


def _head() -> Lines:
    return [
        *comment(
            "Reserves for pypsa-chance, drafted from a network's carriers. Every number is a first "
            "guess, so read them all. A line that starts with # and no space takes effect once "
            "you delete the #. Units are MW, MWh and hours."
        ),
        *pair("version", VERSION),
        *comment("This file takes the place of whatever the network already declares."),
        *pair("replace", True),
    ]


def _reserves() -> Lines:
    return [
        "[reserves]",
        *comment("The probability that a zone's reserve covers its error, in each snapshot."),
        *pair("confidence", 0.99),
        *comment('"up" covers too little supply, "down" too much, and "both" each by itself.'),
        *pair("direction", "up"),
        *comment(
            "Per MW and hour that is missing. A zone that cannot hold enough then shows in the "
            "report. Without this line it is an error."
        ),
        *pair("shortfall_cost", _SHORTFALL_COST),
        *comment("Also over the lines, and while calls drain the storage. Each takes more solves."),
        *switched_off([*pair("line_limits", True), *pair("persistence", 0.8)]),
    ]


def _zones(survey: Survey) -> Lines:
    arrays = survey.arrays
    chosen = [*survey.uncertain.values(), *((c.component, c.names) for c in survey.candidates)]
    in_use = survey.electric.intersection(
        [
            bus
            for component, names in chosen
            for port in arrays.ports(component)
            for bus in arrays.labels(component, port)[names]
        ]
    )
    countries = bus_countries(arrays)[in_use]
    if countries.nunique() < 2 or (countries == "").any():
        return [
            *comment("Connected buses share their reserve. A column of the buses can part them."),
            *switched_off(table("[zones]", {"column": "country"})),
        ]
    words = comment("Each country covers its own error. Without this table, connected ones share.")
    islands = possible_islands(arrays, survey.electric)
    if islands[in_use].groupby(countries).nunique().max() == 1:
        return [*words, *table("[zones]", {"column": "country"})]
    # The largest part of a country keeps its name, and each other part is named after a bus.
    main = islands[in_use].groupby(countries).agg(lambda own: own.mode()[0])
    parts = {}
    for (country, island), own in islands.groupby([bus_countries(arrays), islands]):
        if own.index.isin(in_use).any():
            name = country if island == main[country] else f"{country} ({own.index.min()})"
            parts[name] = list(own.index)
    words += comment("No branch joins the parts of some countries, so each part is a zone.")
    return [*words, *table("[zones.buses]", parts)]


def _errors(survey: Survey) -> Iterator[Lines]:
    yield comment(
        "FORECAST ERRORS. `relative_std` is the standard deviation as a share of the forecast. "
        "Plants that share their weather err together: without [[correlations]] their errors "
        "would cancel, and the reserve would be far too small. With a `length` in km, the "
        "correlation falls with distance."
    )
    for kind, (component, names) in survey.uncertain.items():
        guess, choice = _GUESSES[kind], _choice(survey.arrays, component, names)
        error = {"distribution": "normal", "relative_std": guess.relative_std}
        yield [*comment(guess.subject), *table("[[uncertainty]]", choice | error)]
        if len(names) > 1:
            try:
                coordinates(survey.arrays, component, names)
                together = {"correlation": _NEARBY, "length": guess.length}
            except ChanceError:
                together = {"correlation": _ANYWHERE}
            yield table("[[correlations]]", choice | together)


def _providers(survey: Survey) -> Iterator[Lines]:
    has_long_snapshots = survey.arrays.hours.max() > _LONGEST_CALL
    if has_long_snapshots:
        lasting = "The snapshots are long, so storage backs a call only for `duration` hours."
    else:
        lasting = "Storage backs a call for one snapshot, or for `duration` hours."
    yield comment(
        "PROVIDERS. Delete those that may not hold reserve. `cost` is per MW and hour held; the "
        f"model itself counts the output that they give up. {lasting} With `optional = true`, an "
        "entry also serves networks that lack its carrier."
    )
    for each in sorted(survey.candidates, key=lambda c: (bool(c.refusal), bool(c.doubt))):
        yield _provider(survey.arrays, each, has_long_snapshots)


def _provider(arrays: NetworkArrays, candidate: Candidate, has_long_snapshots: bool) -> Lines:
    if candidate.refusal:
        return comment(f"Left out: {candidate.refusal}")
    keys = _choice(arrays, candidate.component, candidate.names) | {"cost": 0}
    if candidate.is_storage and has_long_snapshots:
        keys["duration"] = _LONGEST_CALL
    lines = table("[[providers]]", keys)
    return [*comment(candidate.doubt), *switched_off(lines)] if candidate.doubt else lines


def _further(survey: Survey) -> Iterator[Lines]:
    plants = [c for c in survey.candidates if not (c.refusal or c.doubt or c.is_storage)]
    if plants:
        choice = _choice(survey.arrays, plants[0].component, plants[0].names)
        yield [
            *comment("OUTAGES. Each unit of `unit_size` MW is out with the probability `rate`."),
            *switched_off(table("[[outages]]", choice | {"rate": 0.02, "unit_size": 400})),
        ]
    yield [
        *comment(
            "HISTORY. Past forecasts and actuals give better errors than the guesses above. Delete "
            "the [[correlations]] of the assets that they serve. `capacity` is the MW that a "
            "column was measured with, and the errors then grow with what is built."
        ),
        *switched_off(_history(survey)),
    ]
    yield [
        *comment("SOLVER. For a large network, barrier without crossover is usually the quickest."),
        *switched_off(table("[solver]", {"options": {"solver": "ipm", "run_crossover": "off"}})),
    ]
    if survey.arrays.has_periods:
        yield table("[pypsa]", {"multi_investment_periods": True})


def _history(survey: Survey) -> Lines:
    keys: dict[str, Any] = {"forecast": "forecast.csv", "actual": "actual.csv"}
    if plants := [kind for kind in survey.uncertain if kind != "load"]:
        keys["capacity"] = dict.fromkeys(plants, 1000)
    lines = table("[history]", keys)
    for kind, (component, names) in survey.uncertain.items():
        lines += table(f"[history.assets.{kind}]", _choice(survey.arrays, component, names))
    return lines


def _choice(arrays: NetworkArrays, component: str, names: pd.Index) -> dict[str, Any]:
    """Choose just these assets: by carrier where that can be done, so that new ones follow."""
    carriers = arrays.labels(component, "carrier")
    whole = sorted(set(carriers[names]) - set(carriers.drop(names)) - {""})
    rest = list(names[~carriers[names].isin(whole)])
    if rest and len(names) == len(carriers):
        return {"component": component, "all": True}
    lists = {"carriers": whole, "names": rest}
    return {"component": component} | {key: found for key, found in lists.items() if found}
