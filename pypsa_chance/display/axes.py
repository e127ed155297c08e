"""What all plots share: their axes, titles and legends. Matplotlib is imported on first use."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE = (9.0, 4.0)  # inches
LEGEND_WIDTH = 45  # characters
_TITLE_WIDTH = 70  # characters
_DOTS_PER_INCH = 130
_LEGEND_LINES = 15  # as many as fit beside a plot of `SIZE` in the usual font

LegendEntry: TypeAlias = "tuple[Artist, str]"


def given_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def finish(
    ax: Axes,
    title: Sequence[str],
    entries: Sequence[LegendEntry] | None = None,
    *,
    side: Literal["left", "right"] = "left",
) -> Axes:
    """Add the title's parts and a legend, by default of the artists that have a label."""
    if entries is None:
        entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    _set_title(ax, ", ".join(title), side)
    _set_legend(ax, entries)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _set_title(ax: Axes, title: str, side: str) -> None:
    """Set a title that may hold users' names. It is wrapped, so that its end is never cut off."""
    lines = textwrap.fill(drawable(title), _TITLE_WIDTH, break_on_hyphens=False)
    ax.set_title(lines, loc=side, parse_math=False, usetex=False)


def _set_legend(ax: Axes, entries: Sequence[LegendEntry]) -> None:
    """Put a legend to the right of the plot. Its labels may be users' names."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    if not entries:
        return
    labels = [
        "\n".join(textwrap.fill(drawable(line), LEGEND_WIDTH) for line in label.split("\n"))
        for _, label in entries
    ]
    line_count = sum(label.count("\n") + 1 for label in labels)
    usual_size = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    # Matplotlib drops labels that start with "_" and reads "$" as mathematics. So the legend is
    # made with placeholders, and the real labels are set afterwards.
    legend = ax.legend(
        [artist for artist, _ in entries],
        ["placeholder"] * len(entries),
        fontsize=usual_size * min(1.0, _LEGEND_LINES / line_count),
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def drawable(text: str) -> str:
    """Escape the characters that the chosen fonts lack, which would all be drawn as one box."""
    if text.isascii():
        return text
    from matplotlib import font_manager, rcParams

    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        for family in rcParams["font.family"]
    ]
    return "".join(
        letter if any(font.get_char_index(ord(letter)) for font in fonts) else ascii(letter)[1:-1]
        for letter in text
    )


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    # A layout engine has already fitted everything in, and cropping would draw it all again.
    crop = None if figure.get_layout_engine() else "tight"
    figure.savefig(
        image, format="png", dpi=_DOTS_PER_INCH, bbox_inches=crop, metadata={"Software": None}
    )
    return image.getvalue()
