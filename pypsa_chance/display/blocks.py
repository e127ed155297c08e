"""The blocks of a document. They hold content only; `text` and `html` decide how it looks.

Findings, paragraphs and notes are *prose*. In prose, `backticks` mark code, except between
quotes. A user's name therefore enters prose through `errors.listing` or `names.in_prose`, which
quote it. Titles, headings, table cells and captions are always shown as they are.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True)
class Finding:
    """One line of a result's head. An alert marks a promise that is broken or in doubt."""

    topic: str
    text: str
    alert: bool = False


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Notes:
    """Sentences that qualify the figures, shown as a list."""

    texts: tuple[str, ...]


@dataclass(frozen=True)
class Column:
    """A header and its cells, already formatted.

    A column of users' names also has `all_names`: every name that it could have held, including
    those of rows that were left out. Only such a column is abbreviated to fit a terminal.
    """

    header: str
    cells: Sequence[str]
    is_numeric: bool
    all_names: Collection[str] = ()


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]


@dataclass(frozen=True)
class Image:
    """A plot as PNG. `name` is unique within its document, and fit for a file."""

    name: str
    png: bytes = field(repr=False)
    caption: str


Block: TypeAlias = Finding | Heading | Paragraph | Notes | Table | Image
