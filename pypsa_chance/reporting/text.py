"""The report for a terminal of 80 columns."""

from __future__ import annotations

import re
import textwrap
from itertools import zip_longest
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_chance.display.html import is_numeric
from pypsa_chance.reporting.summary import findings, sections, title

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

WIDTH = 80
MOST_ROWS = 8
_TOPIC_WIDTH = 19
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def report_text(report: Report) -> str:
    lines = [wrapped(title(report._view)), ""]
    for topic, text, alert in findings(report):
        head = f"{topic:<{_TOPIC_WIDTH}}"
        lines.append(wrapped(f"!! {text}" if alert else text, head))
    for name, table in sections(report, MOST_ROWS):
        lines += ["", name, table_text(table)]
    if report.notes:
        lines += ["", "Notes", *(wrapped(note, "- ") for note in report.notes)]
    return "\n".join(lines)


def wrapped(text: str, head: str = "") -> str:
    """Lines after the first are indented to the end of `head`. A unit stays with its number."""
    tied = re.sub(r"(?<=\d) (?=%|[kM]W)", "\0", _CONTROL.sub(" ", text))
    wrapper = textwrap.TextWrapper(WIDTH, head, " " * len(head), break_on_hyphens=False)
    return wrapper.fill(tied).replace("\0", " ")


def table_text(table: pd.DataFrame) -> str:
    """A table of text cells. To fit, headers are broken and then long names are cut."""
    headers = [str(name) for name in table]
    cells = [[_CONTROL.sub(" ", cell) for cell in values] for _, values in table.items()]
    numeric = [is_numeric(texts) for texts in cells]
    widths = _widths(headers, cells, numeric)
    broken = [textwrap.wrap(name, width)[::-1] for name, width in zip(headers, widths, strict=True)]
    rows = [*list(zip_longest(*broken, fillvalue=""))[::-1], *zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            text.rjust(width) if right else _cut(text, width).ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    )


def _widths(headers: list[str], cells: list[list[str]], numeric: list[bool]) -> list[int]:
    room = WIDTH - 2 * (len(headers) - 1)
    pairs = list(zip(headers, cells, strict=True))
    widths = [max(map(len, [name, *texts])) for name, texts in pairs]
    uncut = [max(map(len, [*name.split(), *texts])) for name, texts in pairs]
    while sum(widths) > room and widths != uncut:
        widths[max(range(len(widths)), key=lambda i: widths[i] - uncut[i])] -= 1
    while sum(widths) > room:
        width, widest = max((0 if numeric[i] else width, i) for i, width in enumerate(widths))
        if width <= 7:
            break
        widths[widest] -= 1
    return widths


def _cut(text: str, width: int) -> str:
    """Names often differ only at one end, so the middle goes."""
    tail = (width - 2) // 2
    return text if len(text) <= width else f"{text[: width - 2 - tail]}..{text[-tail:]}"
