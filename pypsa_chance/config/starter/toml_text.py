"""Writing TOML with comments, which no library of Python's own does."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping
from typing import Any

_WIDTH = 100


def comment(text: str) -> list[str]:
    printable = "".join(each if each.isprintable() else " " for each in text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH - 2)]


def table(header: str, keys: Mapping[str, Any]) -> list[str]:
    return [header, *(line for key, value in keys.items() for line in pair(key, value))]


def switched_off(lines: list[str]) -> list[str]:
    """Lines that take effect once their first character is deleted."""
    return [f"#{line}" for line in lines]


def pair(key: str, value: Any) -> list[str]:
    start = f"{key if key.isascii() and key.isidentifier() else _value(key)} = "
    if len(line := start + _value(value)) <= _WIDTH or not isinstance(value, list):
        return [line]
    rows = [" "]
    for item in map(_value, value):
        if len(rows[-1]) + len(item) + 2 > _WIDTH and rows[-1].strip():
            rows.append(" ")
        rows[-1] += f" {item},"
    return [start + "[", *rows, "]"]


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(item)}' for key, item in value.items())} }}"
    if not isinstance(value, str):
        return json.dumps(value)
    # Our reader takes a short escape, such as that of a tab, for a piece of a Windows path.
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
    return f'"{"".join(escaped)}"'
