"""Colours for the layers of stacked plots, chosen once for all the plots of a result."""

from __future__ import annotations

import colorsys
import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import TypeVar

import numpy as np

BLUE, LIGHT_BLUE, RED, GREEN, GREY = "#4e79a7", "#a0cbe8", "#d1403f", "#3d8b37", "#bab0ac"
PALETTE = (
    *(BLUE, "#f28e2b", "#59a14f", "#edc948", "#b07aa1", "#76b7b2", "#9c755f"),
    *("#ff9da7", LIGHT_BLUE, "#8cd17d", "#d37295", "#b6992d", "#499894", "#6f4e9c"),
)
# Distances are in Oklab, where black and white lie 1 apart and 0.02 can just be noticed.
CLEARLY_APART = 0.09
_BARELY_APART = 0.04

# The two matrices that define Oklab (Ottosson, 2020).
_LINEAR_RGB_TO_CONES = np.array(
    [[0.41222, 0.53633, 0.05145], [0.21190, 0.68070, 0.10740], [0.08830, 0.28172, 0.62998]]
)
_CONES_TO_OKLAB = np.array(
    [[0.21045, 0.79362, -0.00407], [1.97800, -2.42859, 0.45059], [0.02590, 0.78277, -0.80868]]
)

Item = TypeVar("Item", bound=Hashable)


def assign_colours(
    families: Mapping[Item, Hashable],
    given: Mapping[Hashable, str],
    plots: Iterable[Collection[Item]],
) -> dict[Item, str]:
    """One colour for each item, such that the items of each plot can be told apart.

    `families` maps each item, in order of precedence, to its family: an asset to its carrier, for
    example. A family has its `given` colour, or else one from the palette. An item has its
    family's colour, or the nearest shade of it if another item of the same plot has taken that.
    """
    neighbours: dict[Item, set[Item]] = {item: set() for item in families}
    for plot in plots:
        for item in plot:
            neighbours[item].update(plot)
    family_colours = _family_colours(families, given, neighbours)
    colours: dict[Item, str] = {}

    def taken_near(item: Item) -> list[str]:
        return [colours[other] for other in neighbours[item] if other in colours]

    # Hand out the families' own colours first, so that no shade can get in their way.
    for item, family in families.items():
        if _clearance(family_colours[family], taken_near(item)) >= _BARELY_APART:
            colours[item] = family_colours[family]
    for item, family in families.items():
        if item not in colours:
            colours[item] = _first_clear(_shades(family_colours[family]), taken_near(item))
    return colours


def as_hex(colour: str) -> str | None:
    """Any colour that Matplotlib knows as "#rrggbb"; None if it is unknown or transparent."""
    from matplotlib import colors

    if not colors.is_color_like(colour) or colors.to_rgba(colour)[3] == 0:
        return None
    return colors.to_hex(colour)


def distance(first: str, second: str) -> float:
    """How different two colours of the form "#rrggbb" look."""
    return math.dist(_oklab(first), _oklab(second))


def _family_colours(
    families: Mapping[Item, Hashable],
    given: Mapping[Hashable, str],
    neighbours: Mapping[Item, set[Item]],
) -> dict[Hashable, str]:
    """Take the palette's least used colour that is clear of the families in the same plots."""
    seen_with: dict[Hashable, set[Hashable]] = {family: set() for family in families.values()}
    for item, family in families.items():
        seen_with[family].update(families[other] for other in neighbours[item])
    colours = {family: given[family] for family in seen_with if family in given}
    uses = Counter(colours.values())
    for family in seen_with:
        if family not in colours:
            taken = [colours[other] for other in seen_with[family] if other in colours]
            colours[family] = _first_clear(sorted(PALETTE, key=uses.__getitem__), taken)
            uses[colours[family]] += 1
    return colours


def _first_clear(candidates: Sequence[str], taken: Sequence[str]) -> str:
    """The first candidate that is clearly apart from all taken colours, or else the farthest."""
    for candidate in candidates:
        if _clearance(candidate, taken) >= CLEARLY_APART:
            return candidate
    return max(candidates, key=lambda candidate: _clearance(candidate, taken))


def _clearance(colour: str, taken: Sequence[str]) -> float:
    return min((distance(colour, other) for other in taken), default=math.inf)


@lru_cache(maxsize=256)
def _shades(colour: str) -> tuple[str, ...]:
    """Lighter and darker forms of a colour, nearest first, and then those of nearby hues."""
    hue, lightness, saturation = colorsys.rgb_to_hls(*_rgb(colour))
    lightnesses = sorted(np.linspace(0.2, 0.85, 14), key=lambda value: abs(value - lightness))
    shades = []
    for turn, value in product((0, 0.06, -0.06, 0.14, -0.14, 0.3, -0.3), lightnesses):
        # A grey has no hue to turn, so it is given some saturation.
        vividness = max(saturation, 0.3) if turn else saturation
        rgb = colorsys.hls_to_rgb((hue + turn) % 1, value, vividness)
        shades.append("#" + bytes(round(255 * channel) for channel in rgb).hex())
    return tuple(shades)


def _rgb(colour: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(colour.removeprefix("#")))) / 255


@lru_cache(maxsize=4096)
def _oklab(colour: str) -> list[float]:
    rgb = _rgb(colour)
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)  # undoes sRGB
    return (_CONES_TO_OKLAB @ np.cbrt(_LINEAR_RGB_TO_CONES @ linear)).tolist()
