"""One self-contained HTML page: no scripts, and nothing to fetch."""

from __future__ import annotations

import base64
import io
import os
import re
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_chance.display.numbers import label
from pypsa_chance.errors import ChanceError
from pypsa_chance.files.output import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; } h2 { font-size: 1.25rem; margin-top: 2.2rem; }
.table { overflow: auto; max-height: 46rem; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #dde2e8; text-align: left; }
thead th { position: sticky; top: 0; background: #eef1f5; vertical-align: bottom; }
tbody th { font-weight: normal; } .number { text-align: right; }
figure { margin: 1.5rem 0; } img { max-width: 100%; } figcaption { color: #505a68; }
.finding { display: grid; grid-template-columns: 13rem 1fr; margin: 2px 0; padding: .4rem .8rem;
  background: #f4f6f9; border-left: 4px solid #c5cdd8; }
.alert { background: #fdecea; border-color: #b3261e; }
"""
_NUMBER = re.compile(r"(?:[-+<>]?\d[\d,.]*(?:e[-+]\d+)?(?: ?(?:[%$hs]|[kM]Wh?))?|-?inf)?")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    """A page built from top to bottom. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def finding(self, topic: str, text: str, *, alert: bool = False) -> None:
        kind = "finding alert" if alert else "finding"
        self._parts.append(
            f'<p class="{kind}"><strong>{escape(topic)}</strong> <span>{escape(text)}</span></p>'
        )

    def table(self, frame: pd.DataFrame | pd.Series) -> None:
        """Add every row. Floats get six significant digits: pass text for any other format."""
        self._parts.append(f'<div class="table">{table_html(frame)}</div>')

    def figure(self, figure: Figure, caption: str) -> None:
        """Embed the figure as it is now. The caller keeps it, and closes it if pyplot made it."""
        self.image(png(figure), caption)

    def image(self, content: bytes, caption: str) -> None:
        """Embed a PNG."""
        data, text = base64.b64encode(content).decode("ascii"), escape(caption)
        self._parts.append(
            f'<figure><img alt="{text}" src="data:image/png;base64,{data}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def html(self) -> str:
        body = "\n".join(self._parts)
        return (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n</head>\n"
            f"<body>\n<h1>{self._title}</h1>\n{body}\n</body>\n</html>\n"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page whole or not at all."""
        write_bytes(self.html().encode("utf-8", "replace"), path)


def write_bytes(content: bytes, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as temporary:
        try:
            temporary.write_bytes(content)
        except OSError as error:
            raise ChanceError(f"Cannot write {path}: {error.strerror or error}.") from error


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    # A layout engine has already fitted everything in, and cropping would draw it all again.
    crop = None if figure.get_layout_engine() else "tight"
    figure.savefig(image, format="png", dpi=130, bbox_inches=crop, metadata={"Software": None})
    return image.getvalue()


def is_numeric(texts: list[str]) -> bool:
    """Whether a column holds numbers, with or without a unit."""
    return all(_NUMBER.fullmatch(text) for text in texts)


def table_html(frame: pd.DataFrame | pd.Series) -> str:
    """A table with numbers to the right. An index that only counts the rows is left out."""
    frame = frame.to_frame(frame.name or "") if isinstance(frame, pd.Series) else frame
    counts_rows = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = [] if counts_rows else range(frame.index.nlevels)
    columns = [
        _column(frame.index.names[level], frame.index.get_level_values(level), "th")
        for level in levels
    ] + [_column(name, values, "td") for name, values in frame.items()]
    head, *rows = [f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True)] or [""]
    body = "\n".join(rows)
    return f"<table><thead>{head}</thead><tbody>\n{body}\n</tbody></table>"


def _column(name: Any, values: Any, tag: str) -> list[str]:
    texts = [_text(value) for value in values]
    kind = ' class="number"' if tag == "td" and is_numeric(texts) else ""
    return [
        f"<th{kind}>{escape(_text(name))}</th>",
        *(f"<{tag}{kind}>{escape(text)}</{tag}>" for text in texts),
    ]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1e5 else f"{value + 0.0:.6g}"
    return label(value)
