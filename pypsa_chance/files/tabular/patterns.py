"""Patterns for the ways in which people write numbers, dates and missing values.

They match one cell, or each line of a column that is joined by line ends.
"""

from __future__ import annotations

import re
import unicodedata

MISSING = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", "\u2212", ".", "..", "...", "…", "?", ":"}
    | {"n/a", "n/e", "n.a.", "n.a", "na", "nan", "-nan", "<na>", "null", "none", "nil", "\\n"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/b", "n/d", "nd", "n.d.", "n.v.", "k.a.", "k. a."}
    | {"missing", "no data"}
)

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
# In these two, D stands for the decimal mark and M for the thousands mark. The digits are grouped
# as in 1,234,567 or, in India, as in 12,34,567.
_GROUPS = r"[1-9][0-9]{0,2}(?:M[0-9]{3})+|[1-9][0-9]?(?:M[0-9]{2})+M[0-9]{3}"
_NUMBER = rf"[+-]?(?:(?:[0-9]++(?:D[0-9]*+)?|D[0-9]+){_EXPONENT}|(?:{_GROUPS})(?:D[0-9]*)?)"
# A plain number, by its decimal mark.
NUMBER = {
    ".": _NUMBER.replace("D", r"\.").replace("M", ","),
    ",": _NUMBER.replace("D", ",").replace("M", r"\."),
}
UNIT = (
    r"(?:[kMG]?(?:W[hp]?|VA|var)|m/s|km/h|m[2²]|W/m[2²]|°?C|Hz|p\.?u\.?"
    r"|(?:[$€£]|EUR|USD|GBP)(?:/[kM]Wh?)?(?:/h)?)"
)
# Anything that may be meant as a number, with a currency, brackets, a percent sign or a unit.
_ANY_NUMBER = re.compile(
    r"[(+\-\u2212\u2013$€£ ]{0,3}[.,]?[0-9][0-9.,'\u2019 ]*+(?:[eE][+-]?[0-9]+)?"
    rf" ?(?:[%)-]|{UNIT})?"
)

_WORD = r"[^\W\d_]{3,10}\.?"
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?:[0-9]{4}|[0-9]{2}(?![0-9]))"
# Line by line: 1.3.2024 and 2024-03-01; 1 March 2024; March 1, 2024; 2024-Mar-01; 01 03 2024;
# 01 / 03 / 2024; and the Chinese and Japanese form.
_DATE = (
    r"[0-9]{1,4}(?:[-/]|\. ?)[0-9]{1,2}(?:[-/]|\. ?)[0-9]{1,4}+\.?"
    rf"|{_DAY}[-/ ]?(?:de )?{_WORD},?[-/ ]?(?:de )?{_YEAR}"
    rf"|{_WORD}[-/ ]{_DAY},?[-/ ]{_YEAR}"
    rf"|[0-9]{{4}}[-/ ]{_WORD}[-/ ][0-9]{{1,2}}+"
    r"|[0-3]?[0-9] [0-3]?[0-9] (?:19|20)[0-9]{2}|(?:19|20)[0-9]{2} [01][0-9] [0-3][0-9]"
    r"|[0-9]{1,4}(?: [-/] |_)[0-9]{1,2}(?: [-/] |_)[0-9]{2,4}+"
    r"|[0-9]{4}年[0-9]{1,2}月[0-9]{1,2}日"
)
_AM_OR_PM = r" ?[ap]\.? ?m\.?"
# The two passes of the hour that is doubled in autumn: 2A:00 and 2B:00, 02:00 B, or 02:00*.
_DOUBLED_HOUR = r"0?[1-3](?:[ab]:[0-9]{2}(?::00)?|:[0-9]{2}(?::00)?(?: ?[ab]|\*))"
TIME = (
    rf"[0-9]{{1,2}}(?:(?::[0-9]{{2}}(?::[0-9]{{2}}(?:[.,][0-9]+)?)?)(?:{_AM_OR_PM})?"
    rf"|h(?:[0-9]{{2}})?|{_AM_OR_PM})|{_DOUBLED_HOUR}"
)
_ZONE = r"z|(?:utc|gmt)? ?[+-][0-9]{1,2}(?::?[0-9]{2})?|\(?[a-z]{3,4}(?:/[a-z]{4})?\)?"
_UNTIL = r" ?(?:[-\u2013\u2014/]|to|bis) ?"
# A date that may have a weekday before it, and a time, a zone and the end of an interval after it.
# Groups: date, time, zone, and that end.
MOMENT = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? )??({_DATE}|(?:19|20)[0-9]{{2}}[01][0-9][0-3][0-9])"
    rf"(?:(?:[t_:]|,? (?:at |- )?)?({TIME}|[0-9]{{1,2}}\.[0-9]{{2}}(?:\.[0-9]{{2}})?"
    r"|(?:[0-9]{2}){1,3})(?: uhr| ?h)?"
    rf"(?: ?({_ZONE}))?(?:\[\w+/[\w/]+\])?)?(?:{_UNTIL}((?:{_DATE}|{TIME}).*))?",
    re.IGNORECASE,
)
# Groups: time, zone, and the end of an interval.
CLOCK = re.compile(
    rf"({TIME})(?: uhr| ?h)?(?: ?({_ZONE}))?(?:{_UNTIL}((?:{TIME}).*))?", re.IGNORECASE
)
# Spreadsheets keep a cell as text if it is written as ="007", '007' or '007.
_WRAPPED = re.compile(r"""=?"([^"]*)"|'([^']*)'|'([-+=@0-9].*)""")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number in some convention."""
    return bool(_ANY_NUMBER.fullmatch(cell)) and not is_date(cell)


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date. Bare digits such as 20240101 count as a number."""
    found = MOMENT.fullmatch(cell)
    if not found or re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?|[0-9]{1,3}(?:\.[0-9]{3})+", cell):
        return False
    return not re.search(r"[^\W\d_]{3}", found[1]) or month_in(found[1]) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell looks like a time of day, or an interval of two."""
    return bool(CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, and so not a word."""
    return bool(_ANY_NUMBER.fullmatch(cell)) or is_date(cell) or is_clock(cell)


def tidy(cell: str) -> str:
    """Trim a cell to one line, and undo the marks that keep it as text in a spreadsheet."""
    if not cell.isascii():
        cell = re.sub(r"[\u200b\u200e\u200f]", "", cell).replace("\xa0", " ")
    cell = cell.strip().replace("\n", " ")
    if cell.startswith(("=", "'", '"')) and (wrapped := _WRAPPED.fullmatch(cell)):
        cell = wrapped[wrapped.lastindex or 0].strip()
    # Names keep their spacing. In numbers and dates, any kind of space becomes a plain one.
    plain = " ".join((cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).split())
    if plain == cell or re.search("[²³¹]", cell):  # Normalising would turn 10² into 102.
        return cell
    return plain if is_value(plain) else cell


def key(name: str) -> str:
    """A name without case, accents, spacing or punctuation, for comparison."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


def words(name: str) -> list[str]:
    """The words of a header, split at punctuation and in camelCase."""
    breaks = r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})"
    return [key(word) for word in re.split(breaks, name) if word]


# English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)


def month_in(text: str) -> int | None:
    """The number of the month that `text` names in full or by its first letters."""
    found = re.search(r"[^\W\d_]{3,}", text)
    start = f" {key(found[0])}" if found else "?"
    months = [number for number, names in enumerate(_MONTHS, 1) if start in f" {names}"]
    return months[0] if len(months) == 1 else None
