"""A document as text, for a terminal of 80 columns."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from pypsa_chance.display.blocks import (
    Block,
    Column,
    Finding,
    Heading,
    Image,
    Notes,
    Paragraph,
    Table,
)
from pypsa_chance.display.names import abbreviated

WIDTH = 80
_GUTTER = "  "
_TOPIC_WIDTH = 19
_NARROWEST_TEXT = 10
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|[kM]W)")
_NO_BREAK = "\0"  # stands in for a space while wrapping; the text has no control characters


def as_text(title: str, blocks: Sequence[Block]) -> str:
    """Everything but the images. A blank line separates blocks that do not belong together."""
    topics = [block.topic for block in blocks if isinstance(block, Finding)]
    topic_width = max([_TOPIC_WIDTH, *(len(topic + _GUTTER) for topic in topics)])
    lines = [wrapped(title)] if title else []
    previous: Block | None = None
    for block in blocks:
        if isinstance(block, Image):
            continue
        continues_head = isinstance(previous, Finding) and isinstance(block, Finding)
        if lines and not (continues_head or isinstance(previous, Heading)):
            lines.append("")
        match block:
            case Finding(topic, text, alert):
                lines.append(wrapped(f"!! {text}" if alert else text, topic.ljust(topic_width)))
            case Heading(text) | Paragraph(text):
                lines.append(wrapped(text))
            case Notes(texts):
                lines += [wrapped(text, "- ") for text in texts]
            case Table(columns):
                lines += _table_lines(columns)
        previous = block
    return "\n".join(lines)


def wrapped(text: str, head: str = "") -> str:
    """Wrap `text` after `head`, with a hanging indent. A unit stays on its number's line."""
    tied = _SPACE_BEFORE_UNIT.sub(_NO_BREAK, _CONTROL.sub(" ", text))
    wrapper = textwrap.TextWrapper(WIDTH, head, " " * len(head), break_on_hyphens=False)
    return wrapper.fill(tied).replace(_NO_BREAK, " ")


def _table_lines(columns: Sequence[Column]) -> Iterator[str]:
    widths = _widths(columns)
    sized = list(zip(columns, widths, strict=True))
    # Headers take several lines where they must, and all end on the last of those lines.
    upside_down = [textwrap.wrap(column.header, width)[::-1] for column, width in sized]
    header_rows = list(zip_longest(*upside_down, fillvalue=""))[::-1]
    cells = [
        [abbreviated(cell, width, column.all_names) for cell in column.cells]
        if column.all_names
        else column.cells
        for column, width in sized
    ]
    for row in [*header_rows, *zip(*cells, strict=True)]:
        yield from _row_lines(row, sized)


def _row_lines(row: Sequence[str], sized: Sequence[tuple[Column, int]]) -> Iterator[str]:
    """One line, unless a cell overflows its column. The row then continues on the next line."""
    line = ""
    for cell, (column, width) in zip(row, sized, strict=True):
        if len(cell) > width:
            overflowing = line + cell
            yield from (overflowing[i : i + WIDTH] for i in range(0, len(overflowing), WIDTH))
            line = " " * (len(line) + width)
        else:
            line += cell.rjust(width) if column.is_numeric else cell.ljust(width)
        line += _GUTTER
    if line.strip():
        yield line.rstrip()


def _widths(columns: Sequence[Column]) -> list[int]:
    """Fit the terminal: break the headers, then narrow the names, and then all other text."""
    room = WIDTH - len(_GUTTER) * (len(columns) - 1)
    widths = [_longest(column.header, *column.cells) for column in columns]
    with_broken_headers = [_longest(*column.header.split(), *column.cells) for column in columns]
    with_narrow_names, with_narrow_text = [], []
    for column, width in zip(columns, with_broken_headers, strict=True):
        narrow = min(width, _NARROWEST_TEXT)
        with_narrow_names.append(narrow if column.all_names else width)
        with_narrow_text.append(width if column.is_numeric else narrow)
    for least in with_broken_headers, with_narrow_names, with_narrow_text:
        while sum(widths) > room and widths != least:
            slack = [width - limit for width, limit in zip(widths, least, strict=True)]
            widths[slack.index(max(slack))] -= 1
    return widths


def _longest(*texts: str) -> int:
    return max([1, *map(len, texts)])
