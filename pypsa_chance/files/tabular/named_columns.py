"""Tables with fixed names for their columns or parameters, checked so as to list every problem."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.files.tabular.cells import CellTable, Layout, is_remark, is_total, read_table
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.numbers import Numbers
from pypsa_chance.files.tabular.patterns import is_number, key
from pypsa_chance.files.tabular.rows import Dialect, Row

MAX_ROWS = 100_000
_MOST_SHOWN = 30  # Further problems are only counted.
_MOST_PARAMETER_BYTES = 100_000
# A label with more words, or alone in its row with more characters, is a sentence.
_LABEL_WORDS, _LABEL_CHARACTERS = 2, 15
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
# Units that would be misread, since these tables are in kW, kWh and m/s.
_OTHER_UNIT = re.compile(r"(?<![k])W(?!/m)|%|km/h", re.IGNORECASE)
# The unit that a cell may have after its number, by the ending of its column's name.
_UNITS = {
    "_kw": "kW",
    "_kwh": "kWh",
    "_ms": "m/?s",
    "_w_m2": "W/m[2²]",
    "_m2": "m[2²]",
    "_min": "min",
}


@dataclass(frozen=True)
class Rule:
    """The values that are allowed, in words and as a test."""

    wording: str
    allows: Callable[[float], bool]


@dataclass
class Problems:
    """Messages that are reported together."""

    messages: list[str] = field(default_factory=list)

    def add(self, message: str) -> None:
        self.messages.append(message)

    def summary(self, subject: str) -> str:
        """The only message, or else a list of them under a line about `subject`."""
        count = len(self.messages)
        if count == 1:
            return self.messages[0]
        rest = [f"and {count - _MOST_SHOWN} more"] if count > _MOST_SHOWN else []
        return "\n- ".join(
            [f"{subject} has {count} problems:", *self.messages[:_MOST_SHOWN], *rest]
        )


@dataclass
class Checked:
    """The values of one asset or hour that passed their rules, and the line of each."""

    problems: Problems
    values: dict[str, float] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    is_sound: bool = True

    def fail(self, message: str) -> None:
        self.is_sound = False
        self.problems.add(message)

    def take(self, name: str, value: float, rule: Rule, place: str) -> None:
        """Keep a value if its rule allows it, and else report it."""
        if math.isnan(value):
            self.fail(f"{place}: {name} has no value.")
        elif math.isinf(value) or not rule.allows(value):
            self.fail(f"{place}: {name} is {value:g}, but must be {rule.wording}.")
        else:
            self.values[name], self.places[name] = value, place

    def require_order(self, low: str, high: str, *, strictly: bool = False) -> None:
        """Report a value `low` above the value `high`. One that is missing passes."""
        first, second = self.values.get(low, -math.inf), self.values.get(high, math.inf)
        if first > second or (strictly and first == second):
            relation = "below" if strictly else "at most"
            self.fail(
                f"{self.places[low]}: {low} is {first:g}, but must be {relation} "
                f"{high}, which is {second:g}."
            )


def read_columns(
    path: Path,
    rules: Mapping[str, Rule],
    problems: Problems,
    *,
    label: str | None = None,
    unused: Collection[str] = (),
    optional: Collection[str] = (),
) -> dict[str, Checked]:
    """Read a table with a column for each rule.

    The result is keyed by each row's cell in the column `label`, or else by the row's number.
    The columns `unused` are allowed, and are not read. The `optional` ones may be absent or blank.
    """
    try:
        required = [*([label] if label else []), *(name for name in rules if name not in optional)]
        table, columns = _read(path, required, [*unused, *optional], problems)
        numeric = {name: column for name, column in columns.items() if name in rules}
        for name, column in numeric.items():
            table.columns[column] = _without_unit(table.columns[column], name)
        numbers = Numbers(table, numeric.values(), strip_units=False)
        rows = [Checked(problems) for _ in table.lines]
        for name, column in numeric.items():
            bad = numbers.problems(column, _MOST_SHOWN)
            for row, value in enumerate(numbers.lenient(column).tolist()):
                if row in bad:
                    rows[row].fail(bad[row])
                elif not math.isnan(value) or (len(bad) < _MOST_SHOWN and name not in optional):
                    # With the list of bad cells full, a NaN may be a bad cell and not a blank.
                    rows[row].take(name, value, rules[name], table.where(row))
        if label not in columns:
            return {str(number): row for number, row in enumerate(rows)}
        return dict(zip(_labels(table, columns[label], problems), rows, strict=True))
    except ChanceError as error:
        problems.add(str(error))
        return {}


def read_parameters(
    path: Path, rules: Mapping[str, Rule], problems: Problems, optional: Collection[str] = ()
) -> Checked:
    """Read a table with the columns `parameter` and `value`, and a row for each rule."""
    checked = Checked(problems)
    try:
        table, columns = _read(path, ["parameter", "value"], (), problems)
        if len(columns) < 2:
            checked.is_sound = False
            return checked
        cells = table.cells(columns["parameter"])
        rows = _match(cells, rules, optional, "parameter", table.where, checked.fail, table.source)
        column, texts = columns["value"], table.cells(columns["value"])
        for name, row in rows.items():
            texts[row] = _without_unit(texts[row], name)
        table.columns[column] = "\n".join(texts)
        numbers = Numbers(table, [column], strip_units=False)
        bad, values = numbers.problems(column, _MOST_SHOWN), numbers.lenient(column).tolist()
        for name, row in rows.items():
            if row in bad:
                checked.fail(bad[row])
            elif name not in optional or not math.isnan(values[row]):
                checked.take(name, values[row], rules[name], table.where(row))
    except ChanceError as error:
        checked.fail(str(error))
    return checked


def has_parameters(path: Path) -> bool:
    """Whether a small file is a table of parameters and values."""
    try:
        is_small = path.stat().st_size < _MOST_PARAMETER_BYTES
        return is_small and len(_read(path, ["parameter", "value"], (), Problems())[1]) == 2
    except (ChanceError, OSError):
        return False


def _read(
    path: Path, required: list[str], optional: Collection[str], problems: Problems
) -> tuple[CellTable, dict[str, int]]:
    """The table, and the position of each of these columns that it has."""
    keys = {key(name) for name in required}

    def locate(rows: list[Row]) -> Layout:
        counts = [len(keys & set(map(key, row))) for row in rows]
        if not max(counts):
            raise ChanceError(f"{path} needs a header with the columns {', '.join(required)}.")
        return Layout(counts.index(max(counts)), _is_footer)

    table = read_table(path, Dialect(has_options=False), locate, most_rows=MAX_ROWS)
    for unit in filter(_OTHER_UNIT.search, table.units):
        problems.add(f"{table.where()}: the unit {shown(unit)} is not read. Use kW, kWh and m/s.")
    names = ["" if key(name) in _NOTES else name or "(unnamed)" for name in table.names]
    if names and names[0] == "(unnamed)" and table.columns[0].replace("\n", "").isdigit():
        names[0] = ""  # The row numbers that pandas and R write.
    known = [*required, *optional]
    found = _match(
        names, known, optional, "column", lambda _: table.where(), problems.add, table.where()
    )
    return table, {name: found[name] for name in known if name in found}


def _is_footer(row: Row) -> bool:
    """Whether a row is a total or a sentence. An asset with missing numbers is neither."""
    first, *rest = [cell for cell in row if cell] or [""]
    is_long = len(first.split()) > _LABEL_WORDS or (not rest and len(first) > _LABEL_CHARACTERS)
    is_sentence = ":" in first or is_long
    return is_total(row) or (is_remark(row) and is_sentence and not any(map(is_number, rest)))


def _match(
    given: list[str],
    known: Iterable[str],
    optional: Collection[str],
    kind: str,
    where: Callable[[int], str],
    fail: Callable[[str], None],
    whole: str,
) -> dict[str, int]:
    """Find the position of each known name, and report unknown, repeated and missing ones.

    `kind` is "column" or "parameter". `where` gives the place of a position, and `whole` the place
    for a name that is missing.
    """
    by_key = {key(name): name for name in known}
    found: dict[str, int] = {}
    unknown = []
    for position, text in enumerate(given):
        name = by_key.get(key(text))
        if name is None:
            if text or kind == "parameter":
                unknown.append(position)
        elif found.setdefault(name, position) != position:
            fail(f"{where(position)}: the {kind} {name} comes twice.")
    absent = [name for name in by_key.values() if name not in found]
    for position in unknown[:_MOST_SHOWN]:
        hint = suggestion(given[position][:100], absent or by_key.values())
        fail(f"{where(position)}: unknown {kind} {shown(given[position])}. {hint}")
    for name in absent:
        if name not in optional:
            fail(f"{whole}: the {kind} {name} is missing.")
    return found


def _without_unit(text: str, name: str) -> str:
    unit = next((unit for end, unit in _UNITS.items() if name.endswith(end)), None)
    return re.sub(rf"(?im)(?<=[0-9]) ?{unit}$", "", text) if unit else text


def _labels(table: CellTable, column: int, problems: Problems) -> list[str]:
    labels = [table.label(cell, row) for row, cell in enumerate(table.cells(column))]
    first: dict[str, int] = {}
    for row, label in enumerate(labels):
        if not label:
            problems.add(f"{table.where(row)}: the name is missing.")
        elif first.setdefault(label, row) != row:
            problems.add(f"{table.where(row)}: the name {shown(label)} comes twice.")
    return labels
