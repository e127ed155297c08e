"""The document that a result builds in order to be shown."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_chance.display import axes, html, text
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
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import label
from pypsa_chance.errors import ChanceError
from pypsa_chance.files.output import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBER = r"[-+<>]?\d[\d,.]*(?:e[-+]\d+)?"
# A number or a range, with or without a unit; or what stands in for a missing number.
_NUMERIC_CELL = re.compile(
    rf"{_NUMBER}(?: (?:to|of) {_NUMBER})?(?: ?(?:[%$hs]|[kM]Wh?))?|-?inf|infeasible|off|-|"
)


class Document:
    """A title and blocks, added from top to bottom.

    `str(document)` is the text for a terminal, `html()` a whole page, and `fragment()` the HTML
    for a notebook. See `blocks` for how backticks and users' names are treated.
    """

    def __init__(self, title: str = "") -> None:
        self.title = title
        self.blocks: list[Block] = []

    def finding(self, topic: str, text: str, *, alert: bool = False) -> None:
        self.blocks.append(Finding(topic, text, alert))

    def heading(self, text: str) -> None:
        self.blocks.append(Heading(text))

    def paragraph(self, text: str) -> None:
        self.blocks.append(Paragraph(text))

    def notes(self, texts: Iterable[str]) -> None:
        self.blocks.append(Notes(tuple(texts)))

    def table(
        self,
        cells: pd.DataFrame | Mapping[str, Iterable[str]],
        names: Mapping[str, Iterable[Any]] | None = None,
    ) -> None:
        """Add a table whose numbers are already formatted by `display.numbers`.

        The named levels of a frame's index become its first columns. `names` marks the columns
        that hold users' names, and gives for each all the names that it could have held.
        """
        if isinstance(cells, pd.DataFrame) and any(cells.index.names):
            cells = cells.reset_index(allow_duplicates=True)
        names = names or {}
        columns = []
        for header, values in cells.items():
            texts = [visible(label(value)) for value in values]
            all_names = {visible(label(name)) for name in names.get(header, ())}
            is_numeric = not all_names and all(map(_NUMERIC_CELL.fullmatch, texts))
            columns.append(Column(visible(label(header)), texts, is_numeric, all_names))
        self.blocks.append(Table(tuple(columns)))

    def plot(
        self,
        draw: Callable[..., object],
        caption: str,
        name: str,
        size: tuple[float, float] = axes.SIZE,
    ) -> None:
        """Add what `draw(ax=...)` plots. Pyplot is bypassed, so no window opens."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
        draw(ax=figure.subplots())
        self.figure(figure, caption, name)

    def figure(self, figure: Figure, caption: str, name: str = "figure") -> None:
        """Add a figure as it is now. A `name` that is taken gets a number: "reserve-2"."""
        self._add_image(Image(name, axes.png(figure), caption))

    def extend(self, other: Document) -> None:
        """Append another document, with its title as a heading."""
        self.heading(other.title)
        for block in other.blocks:
            if isinstance(block, Image):
                self._add_image(block)
            else:
                self.blocks.append(block)

    def images(self) -> dict[str, bytes]:
        """Each plot as PNG, by a name that is fit for a file."""
        return {block.name: block.png for block in self.blocks if isinstance(block, Image)}

    def __str__(self) -> str:
        return text.as_text(self.title, self.blocks)

    def html(self) -> str:
        return html.as_page(self.title, self.blocks)

    def fragment(self) -> str:
        return html.as_fragment(self.title, self.blocks)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page whole or not at all."""
        write_bytes(self.html().encode("utf-8", "replace"), path)

    def _add_image(self, image: Image) -> None:
        taken, name, number = self.images(), image.name, 1
        while name in taken:
            number += 1
            name = f"{image.name}-{number}"
        self.blocks.append(Image(name, image.png, image.caption))


def write_bytes(content: bytes, path: str | os.PathLike[str]) -> None:
    """Write a file whole or not at all."""
    with atomic_path(path) as temporary:
        try:
            temporary.write_bytes(content)
        except OSError as error:
            raise ChanceError(f"Cannot write {path}: {error.strerror or error}.") from error
