"""Users' names as they are printed. Two different names never print alike."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator

_GAP = ".."
_SHORTEST_PIECE = 2  # characters
_QUOTES = ("'", '"')


def visible(name: str) -> str:
    """The name itself, or a Python literal if some of its characters could not be seen.

    Control characters, stray spaces and accents that are stored apart from their letter all
    make a name look like another one.
    """
    if not unicodedata.is_normalized("NFC", name):
        return ascii(name)
    has_stray_spaces = name != " ".join(name.split())
    looks_like_literal = name.startswith(_QUOTES) and name.endswith(_QUOTES)
    if has_stray_spaces or looks_like_literal or not name.isprintable():
        return repr(name)
    return name


def in_prose(name: str) -> str:
    """The name for use in a sentence, quoted if it could be mistaken for markup."""
    shown = visible(name)
    has_markup = any(mark in name for mark in ("`", *_QUOTES))
    return repr(name) if has_markup and shown == name else shown


def abbreviated(name: str, width: int, all_names: Collection[str]) -> str:
    """`name` cut to `width` characters, with ".." for each gap, such that it fits no other name.

    If every way to cut it also fits another of `all_names`, the name is returned whole, and the
    caller must make room for it.
    """
    if len(name) <= width:
        return name
    start, end = name[:_SHORTEST_PIECE], name[-_SHORTEST_PIECE:]
    rivals = [n for n in all_names if n != name and n.startswith(start) and n.endswith(end)]
    for cuts in _ways_to_cut(len(name), width):
        # "unit 14" must not turn into "..4", which reads as another unit.
        if any(name[cut - 1 : cut + 1].isdigit() for cut in cuts):
            continue
        edges = (0, *cuts, len(name))
        pieces = [name[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True)]
        pattern = re.compile(".*".join(map(re.escape, pieces)))
        if not any(map(pattern.fullmatch, rivals)):
            return _GAP.join(pieces)
    return name


def _ways_to_cut(length: int, width: int) -> Iterator[tuple[int, ...]]:
    """The positions at which gaps begin and end, the most readable choice first.

    One gap near the middle is best. Two gaps serve names that differ only in their middle.
    """
    kept = width - len(_GAP)
    start_lengths = range(_SHORTEST_PIECE, kept - _SHORTEST_PIECE + 1)
    for start in sorted(start_lengths, key=lambda start: abs(start - (kept + 0.5) / 2)):
        yield start, length - (kept - start)
    kept -= len(_GAP)
    outer = max(kept // 4, _SHORTEST_PIECE)
    inner = kept - 2 * outer
    if inner >= _SHORTEST_PIECE:
        for middle in range(outer + 1, length - outer - inner):
            yield outer, middle, middle + inner, length - outer
