"""From columns of text to floats, under the one decimal mark that the whole table supports."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

import numpy as np

from pypsa_chance.errors import ChanceError, spelt, warn
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.patterns import MISSING, NUMBER, UNIT

_OTHER = {".": ",", ",": "."}
# By decimal mark: the cells of a column that are not numbers, and one cell that is.
_MISFIT = {mark: re.compile(rf"^(?!{NUMBER[mark]}$).+", re.MULTILINE) for mark in NUMBER}
_FIT = {mark: re.compile(NUMBER[mark]) for mark in NUMBER}
# The cells that are not plain numbers under either decimal mark.
_UNUSUAL = re.compile(rf"^(?!(?:{NUMBER['.']}|{NUMBER[',']})$).+", re.MULTILINE)
# Cells such as 1.234, whose mark may be a decimal mark or a thousands mark.
_AMBIGUOUS = re.compile(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$", re.MULTILINE)
# Deletes all that Python's own `float` reads. A column of which nothing is left needs no pattern.
_SIMPLE = str.maketrans("", "", "0123456789.+-eE\n")
_LIKE_NUMBER = re.compile(r"\W{0,2}[0-9][0-9., ]*+\W?[a-zA-Z]{0,3}")
# A column with at least this share of numbers is numeric, and its other cells are mistakes.
_NUMERIC_SHARE = 0.2
_UNIT = re.compile(rf"(?<=[0-9]) ?({UNIT})$", re.MULTILINE)
_UNIT_SEARCH_CHARACTERS = 100_000
_SAMPLE_CHARACTERS = 2000
_MOST_VOTES = 500  # So many cells of a column are evidence enough for the decimal mark.


class Numbers:
    """Reads some columns of a table as numbers. All of them are evidence for the decimal mark."""

    def __init__(
        self, table: CellTable, columns: Iterable[int], *, strip_units: bool = True
    ) -> None:
        self._table = table
        self._missing = MISSING | {marker.casefold() for marker in table.dialect.missing}
        self._decimal = table.dialect.decimal
        # The values of the columns that Python could read as they stand, with a decimal point.
        self._ready: dict[int, np.ndarray] = {}
        self._texts: dict[int, str] = {}
        for column in columns:
            text = self._without_markers(table.columns[column])
            if (values := self._simple(text)) is not None:
                self._ready[column] = values
            else:
                text = self._plain(_without_unit(text) if strip_units else text)
            self._texts[column] = text

    def share(self, column: int) -> float:
        """The share of numbers among a column's cells that are not missing."""
        text = self._texts[column]
        if column in self._ready or not _UNUSUAL.search(text):
            return 1.0
        filled = sum(map(bool, text.split("\n")))
        return 1 - len(_UNUSUAL.findall(text)) / filled

    def discard(self, column: int) -> None:
        """Leave a column out of the evidence for the decimal mark."""
        del self._texts[column]

    def drop_text(self) -> list[int]:
        """Discard the columns of text, and return the others."""
        for column in list(self._texts):
            share = self.share(column)
            # Numbers in a spelling that is not understood are an error, not a text column.
            start = self._texts[column][:_SAMPLE_CHARACTERS].split("\n")
            like_numbers = {cell for cell in start if _LIKE_NUMBER.fullmatch(cell)}
            if share >= _NUMERIC_SHARE or len(like_numbers) > max(1, len(set(start)) / 2):
                continue
            self.discard(column)
            if share > 0:
                warn(
                    f"{self._table.source}: column {shown(self._table.names[column])} is left "
                    "out, as it is mostly text. If that marks missing values, list it in "
                    f"{spelt('missing')}."
                )
        return list(self._texts)

    def problems(self, column: int, most: int = 1) -> dict[int, str]:
        """Write a message, by row, for the first cells that are neither numbers nor missing."""
        text, table = self._texts[column], self._table
        found: dict[int, str] = {}
        for misfit in _MISFIT[self.decimal].finditer(text):
            row = text.count("\n", 0, misfit.start())
            if _FIT[_OTHER[self.decimal]].fullmatch(misfit[0]):
                fix = f"Other cells have {self.decimal!r} as their decimal mark; use one throughout"
            elif table.dialect.has_options:
                fix = f"Correct it, or list it in {spelt('missing')} if it marks a missing value"
            else:
                fix = "Write a plain number in the column's unit"
            name = f" in column {shown(table.names[column])}" if table.names[column] else ""
            cell = shown(table.cells(column)[row])
            found[row] = f"{table.where(row)}: {cell}{name} is not a number. {fix}."
            if len(found) == most:
                break
        return found

    def lenient(self, column: int) -> np.ndarray:
        """A column's values, with NaN for bad cells too. The caller reports `problems`."""
        return self._floats(_MISFIT[self.decimal].sub("", self._texts[column]))

    def values(self, column: int) -> np.ndarray:
        """A column's values, with NaN where they are missing."""
        if column in self._ready and self.decimal == ".":
            values = self._ready.pop(column)
        elif problems := self.problems(column):
            raise ChanceError(*problems.values())
        else:
            values = self._floats(self._texts[column])
        for row in np.flatnonzero(np.isinf(values)).tolist():
            cell = shown(self._table.cells(column)[row])
            raise ChanceError(f"{self._table.where(row)}: {cell} is too large to be a number.")
        return values

    @property
    def decimal(self) -> str:
        """The decimal mark that the user gave, or else the one that the columns support."""
        if self._decimal is None:
            self._decimal = self._infer_decimal()
        return self._decimal

    def _floats(self, text: str) -> np.ndarray:
        plain = text.replace(_OTHER[self.decimal], "").replace(",", ".")
        return _floats(plain)[: len(self._table.lines)]

    def _without_markers(self, text: str) -> str:
        """Blank the cells that the user lists as missing. They may be numbers, such as -999."""
        if not self._table.dialect.missing:
            return text
        return "\n".join("" if c.casefold() in self._missing else c for c in text.split("\n"))

    def _simple(self, text: str) -> np.ndarray | None:
        """The values of a column that Python reads as it stands, which needs no pattern."""
        try:
            return None if text.translate(_SIMPLE) else _floats(text)[: len(self._table.lines)]
        except ValueError:
            return None

    def _plain(self, text: str) -> str:
        """Blank the missing cells, and reduce the others to digits, signs and marks."""

        @lru_cache(maxsize=1000)
        def plain(cell: str) -> str:
            return "" if cell.casefold() in self._missing else _undecorated(cell)

        return _UNUSUAL.sub(lambda cell: plain(cell[0]), text)

    def _infer_decimal(self) -> str:
        texts = self._texts.values()
        is_comma_separated = self._table.separator == ","
        if is_comma_separated and not any("," in text for text in texts):
            return "."
        votes = {mark: sum(_votes(text, mark) for text in texts) for mark in NUMBER}
        if is_comma_separated:
            # One stray "1,5" must not multiply every 1.234 by a thousand.
            votes["."] += sum("." in cell for text in texts for cell in _AMBIGUOUS.findall(text))
        if any(votes.values()) or is_comma_separated:
            return max(votes, key=votes.__getitem__)
        found = ((column, _AMBIGUOUS.search(text)) for column, text in self._texts.items())
        return next((self._settle(column, cell) for column, cell in found if cell), ".")

    def _settle(self, column: int, cell: re.Match[str]) -> str:
        """Find the decimal mark where every number with a mark is like 1.234, or ask for it."""
        mark = "." if "." in cell[0] else ","
        if any(_groups_thousands(text, mark) for text in self._texts.values()):
            return _OTHER[mark]
        whole, row = cell[0].replace(mark, ""), cell.string.count("\n", 0, cell.start())
        fix = (
            f"Pass {spelt('decimal', mark)} for the first "
            f"or {spelt('decimal', _OTHER[mark])} for the second"
            if self._table.dialect.has_options
            else f"Write {cell[0]}0 for the first or {whole} for the second"
        )
        raise ChanceError(
            f"{self._table.where(row)}: {cell[0]!r} in column {shown(self._table.names[column])} "
            f"is ambiguous: {mark!r} may be a decimal mark or a thousands mark. {fix}."
        )


def _floats(text: str) -> np.ndarray:
    return np.array([cell or "nan" for cell in text.split("\n")], dtype=float)


def shared_unit(text: str) -> str | None:
    """The unit that follows every number of a column, if they all have the same."""
    units = _UNIT.findall(text) if _UNIT.search(text, 0, _UNIT_SEARCH_CHARACTERS) else []
    is_shared = len(set(units)) == 1 and len(units) == len(re.findall(r"[0-9].*", text))
    return units[0] if is_shared else None


def _without_unit(text: str) -> str:
    """Strip a unit that every number has. If only some have it, the rest may be in another."""
    return _UNIT.sub("", text) if shared_unit(text) else text


def _votes(text: str, mark: str) -> int:
    """Count the cells that are numbers with this decimal mark, and are none with the other."""
    if "." not in text and "," not in text:
        return 0
    misfits = islice(_MISFIT[_OTHER[mark]].finditer(text), _MOST_VOTES)
    return sum(bool(_FIT[mark].fullmatch(cell[0])) for cell in misfits)


def _groups_thousands(text: str, mark: str) -> bool:
    """Whether a column shows that `mark` separates thousands, by having both 987 and 1.230.

    A program that wrote the decimals of 1.230 with a trailing zero would also write 987.000.
    """
    bare = re.search(r"^[+-]?[1-9][0-9]{2}$", text, re.MULTILINE)
    padded = re.search(rf"^[+-]?[1-9][{mark}][0-9]{{2}}0$", text, re.MULTILINE)
    return bool(bare and padded)


def _undecorated(cell: str) -> str:
    """Reduce a number to digits, a sign and marks. A cell that is no number stays as it is."""
    plain = re.sub(r"[\u2212\u2013]", "-", cell)
    # A currency before or after it.
    plain = re.sub(r"^([-+(]?)[$€£] ?| ?[$€£](?=\)?$)", r"\1", plain)
    # Negative numbers that are written as (5), 5- or - 5.
    plain = re.sub(r"^\((.*)\)$|^([0-9].*)-$|^- (.*)", r"-\1\2\3", plain)
    # Spaces or apostrophes between thousands.
    if re.fullmatch(r"[+-]?[0-9]{1,3}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]*)?", plain):
        plain = re.sub(r"[ '\u2019]", "", plain)
    percent = re.fullmatch(r"([+-]?[0-9]{1,20}(?:[.,][0-9]{1,20})?) ?%", plain)
    if percent:
        return f"{percent[1]}e-2"
    return cell if _UNUSUAL.match(plain) or not plain else plain
