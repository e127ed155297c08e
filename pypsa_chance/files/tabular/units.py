"""Units of power and energy, wherever a file states them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.numbers import shared_unit
from pypsa_chance.files.tabular.patterns import is_number, key, words

_MEGAWATTS = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
# Nobody schedules milliwatts, so "mw" is MW. MWh/h is a power.
_UNIT = r"(?P<prefix>[kmgt]?)w(?P<energy>h)?(?P<hourly>/h(?:our)?)?"
# A unit is not one of power if it goes on or is divided by, as in kWp, W/m² and €/MWh.
_NOT_A_RATIO = r"(?![^\W_]| ?/ ?(?![0-9]+ ?min))"
_QUALIFIER = r"(?:in|unit:?|average|avg\.?|mean|net|gross|ac|dc)"
# As in "[kW]", "(in kW)", "(kW, average)" and "[kWh/15 min]", with whatever follows.
_IN_BRACKETS = re.compile(
    rf"\s*[\[(]\s*(?:{_QUALIFIER} )?{_UNIT}{_NOT_A_RATIO}"
    rf"(?: {_QUALIFIER}| ?(?:[,;/]|per [0-9])[^\[\]()]*)?\s*[\])].*",
    re.IGNORECASE | re.DOTALL,
)
# As in "load_kw", "Load in kW", "kW load" and "LoadMW". In "PV 5kW" it is a rating, and no unit.
_BARE = re.compile(
    r"(?:^|[ _]in[ _]|[ _.,:-]+|(?<=[^\W\d_]{4})/| / |(?-i:(?<=[a-z])(?=[MGT]W|KW|kW)))"
    rf"{_UNIT}{_NOT_A_RATIO}",
    re.IGNORECASE,
)
# What stands before a unit that is not the column's own: "price per kWh" or "Plant (100 MW)".
_PRICE_OR_RATING = re.compile(
    r"(?:(?<![a-z])(?:per|pro|euro?|ct|usd|gbp|aud)|[$€£]|[\[(][0-9.,]+)[ _/]*$", re.IGNORECASE
)
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unite"}
_COMPASS = {"n", "e", "s"}


@dataclass(frozen=True)
class PowerUnit:
    """A unit from W to TW, or from Wh to TWh."""

    prefix: str
    is_energy: bool

    def __str__(self) -> str:
        return f"{self.prefix}W{'h' if self.is_energy else ''}"

    @property
    def size(self) -> float:
        """One of this unit in MW, or in MWh."""
        return _MEGAWATTS[self.prefix]


_WATT = PowerUnit("", is_energy=False)


def unit_in_brackets(header: str) -> PowerUnit | None:
    """The unit that a header gives in brackets."""
    return _unit(_IN_BRACKETS.search(header))


def without_brackets(header: str) -> str:
    """A header without its unit in brackets and whatever follows that."""
    return _IN_BRACKETS.sub("", header) or header


def without_unit(header: str) -> str:
    """A header without its unit, whether that stands in brackets or bare."""
    name = without_brackets(header)
    bare = _find_bare(name)
    # A lone W may stand for west. It is known to be a unit only if brackets repeat it.
    if bare is None or (_unit(bare) == _WATT and unit_in_brackets(header) != _WATT):
        return name
    return (name[: bare.start()] + name[bare.end() :]).strip(" _.,:-") or name


def matching(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that a name stands for.

    That is the name itself, or else the headers that equal it in any case once units in brackets
    are left out, or else once bare units are left out too.
    """
    known = list(dict.fromkeys(headers))
    if name in known:
        return [name]
    for shorten in (without_brackets, without_unit):
        wanted = folded(shorten(name))
        if found := [header for header in known if folded(shorten(header)) == wanted]:
            return found
    return []


def folded(name: str) -> str:
    """A name without case or stray spaces, for comparison."""
    return " ".join(name.split()).casefold()


class StatedUnits:
    """The unit of each column of a table.

    In order of precedence, a file states it in brackets in the header, after every number, in a
    row of units, in a column of units, bare in the header, or in a title above the table.
    """

    def __init__(self, table: CellTable) -> None:
        self._table = table
        self._unit_cells = next(
            (
                np.array(table.cells(column), dtype=object)
                for column in range(len(table.names))
                if _is_column_of_units(table, column)
            ),
            None,
        )
        self._in_titles = _in_titles(table.titles)
        self._in_numbers: dict[int, PowerUnit | None] = {}
        self._has_compass = any(_COMPASS & set(words(name)[-1:]) for name in table.names)

    def named(self, name: str, column: int, rows: np.ndarray | slice = slice(None)) -> str:
        """Add the unit in brackets to the name of a series, which has these cells of the table."""
        if unit_in_brackets(name) and name != self._table.names[column]:
            return name  # The label of a long table has a unit of its own.
        unit = self._stated_outright(column, rows) or self._implied(name, column)
        return name if unit is None or unit_in_brackets(name) else f"{name} [{unit}]"

    def _stated_outright(self, column: int, rows: np.ndarray | slice) -> PowerUnit | None:
        table = self._table
        if column not in self._in_numbers:
            self._in_numbers[column] = _unit_in(shared_unit(table.columns[column]) or "")
        found = [unit_in_brackets(table.names[column]), self._in_numbers[column]]
        found += [_unit_in(cell) for cell in table.subheaders[column]]
        # A column of units is for the columns that have no unit of their own.
        if not any(found) and self._unit_cells is not None:
            found = [_unit_in(cell) for cell in sorted(set(self._unit_cells[rows]))]
        units = list(dict.fromkeys(unit for unit in found if unit))
        if len(units) > 1:
            raise ChanceError(
                f"{table.source} gives the column {shown(table.names[column])} several units: "
                f"{listing(units)}. Convert it to one, and state that one alone."
            )
        return units[0] if units else None

    def _implied(self, name: str, column: int) -> PowerUnit | None:
        """The unit that stands bare in a series' name or header, or else in the titles."""
        bare = _unit(_find_bare(self._table.names[column]) or _find_bare(name))
        may_be_west = bare == _WATT and (self._has_compass or self._is_label(name, column))
        if bare and not may_be_west and (bare != _WATT or not self._in_titles):
            return bare
        if len(self._in_titles) > 1:
            warn(
                f"The titles of {self._table.source} name the units "
                f"{listing(sorted(map(str, self._in_titles)))}, so none is applied. Add the unit "
                'to each header, as in "load [kW]".'
            )
            return None
        return next(iter(self._in_titles), None)

    def _is_label(self, name: str, column: int) -> bool:
        """Whether a unit was found in the label of a long table's series, not in the header."""
        return name != self._table.names[column] and not _find_bare(self._table.names[column])


def _unit(found: re.Match[str] | None) -> PowerUnit | None:
    if found is None:
        return None
    prefix = found["prefix"].upper().replace("K", "k")
    return PowerUnit(prefix, is_energy=bool(found["energy"]) and not found["hourly"])


def _unit_in(text: str) -> PowerUnit | None:
    return unit_in_brackets(text) or _unit(_find_bare(text))


def _find_bare(text: str) -> re.Match[str] | None:
    """Find a unit that stands without brackets. A name's own words must not pass for one."""
    for found in reversed(list(_BARE.finditer(text))):
        unit = text[found.start("prefix") : found.end()]
        if _PRICE_OR_RATING.search(text[: found.start("prefix")]):
            return None
        is_last = not text[found.end() :].strip(" .")
        # "KW Nord" is a power station, and "W Texas" a region, but "kW load" is in kW.
        is_spelt_as_a_unit = re.match(r"kW|[MG]W|k?Wh", unit) is not None
        is_in_snake_case = unit.islower() and len(unit) > 1 and "_" in text
        if is_last or is_spelt_as_a_unit or is_in_snake_case:
            return found
    return None


def _is_column_of_units(table: CellTable, column: int) -> bool:
    """Whether a column gives each row's unit, as "Unit" does beside "Value"."""
    is_unit = re.compile(rf"[\[(]?{_UNIT}[\])]?", re.IGNORECASE).fullmatch
    is_named_so = bool(_UNIT_WORDS & set(words(table.names[column])))
    cells = set(table.cells(column) if is_named_so else table.first_cells(column, 1))
    # Without such a header, a cell "W" is more likely a region.
    return any(is_unit(cell) and (is_named_so or len(cell) > 1) for cell in cells)


def _in_titles(rows: list[list[str]]) -> set[PowerUnit]:
    """The units in the rows above a table: in a sentence, or under a cell that says "Unit"."""
    found = [_in_title(row) for row in rows]
    for upper, lower in pairwise(rows):
        found += [_unit_in(b) for a, b in zip(upper, lower, strict=False) if key(a) in _UNIT_WORDS]
    return {unit for unit in found if unit}


def _in_title(row: list[str]) -> PowerUnit | None:
    """The unit that a title states. One that stands beside a number is a rating, as in "5 kW"."""
    text = " ".join(cell for cell in row if cell)
    found = _IN_BRACKETS.search(text) or _find_bare(text)
    if found is None or any(map(is_number, row)):
        return None
    before, after = text[: found.start("prefix")], text[found.end("prefix") :]
    follows_a_number = re.search(r"(?<![0-9])[0-9]{1,3} ?$|[0-9]000 ?$", before)
    has_a_value = re.match(r"(?i)wh?[\])]? ?[:=] ?[0-9]", after)
    # A lone W in a title is a longitude or an initial, unless words introduce it as a unit.
    is_introduced = re.search(r"(?i)(?:\bin|units?|einheit):? $|[\[(]$", before)
    if follows_a_number or has_a_value or (_unit(found) == _WATT and not is_introduced):
        return None
    return _unit(found)
