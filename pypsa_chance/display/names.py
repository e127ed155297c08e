"""Users' names as they are printed. Two different names never print alike."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection

_GAP = ".."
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
    """`name` cut to `width` characters as "start..end", such that it fits no other name.

    The cut is made as near to the middle as that allows. If every cut also fits another of
    `all_names`, the name is returned whole, and the caller must make room for it.
    """
    if len(name) <= width:
        return name
    kept = width - len(_GAP)
    others = [other for other in all_names if other != name]
    for start_length in sorted(range(1, kept), key=lambda length: abs(length - (kept + 0.5) / 2)):
        start, end = name[:start_length], name[start_length - kept :]
        if not any(other.startswith(start) and other.endswith(end) for other in others):
            return start + _GAP + end
    return name
