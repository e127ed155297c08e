"""Checking a TOML document against kinds of value, with every problem collected."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pypsa_chance.config.choices import NO_URL, URL
from pypsa_chance.config.mapping import YAML_TRUTHS
from pypsa_chance.errors import ChanceError, did_you_mean, listing
from pypsa_chance.files.tabular.named_columns import Problems


@dataclass
class Reader:
    """The state of one reading. A value with a problem is read as None."""

    folder: Path
    problems: Problems = field(default_factory=Problems)
    files: list[Path] = field(default_factory=list)
    origin: str = "the TOML file"  # where paths start, in words

    def complain(self, where: str, message: str) -> Any:
        self.problems.add(f"{where}: {message}" if where else message)

    def refuse(self, where: str, wording: str, value: Any) -> Any:
        """Report a value of the wrong kind. `wording` says what it must be."""
        quoted = isinstance(value, str) and wording.startswith(("a number", "a whole", "true"))
        hint = " Leave out the quotes." if quoted and _is_bare_value(value) else ""
        self.complain(where, f"must be {wording}, not {_shown(value)}.{hint}")

    @contextmanager
    def collecting(self, where: str) -> Iterator[None]:
        """Report an error of the block as one more problem, and go on."""
        try:
            yield
        except ChanceError as error:
            self.complain(where, str(error))


Kind = Callable[[Reader, Any, str], Any]
"""Checks and converts one value, given its place in the file, such as "reserves.step"."""


def plain(wording: str, *types: type) -> Kind:
    """A value of exactly one of these types, so that true is not a number."""

    def read(reader: Reader, value: Any, where: str) -> Any:
        if type(value) in types:
            return value
        return reader.refuse(where, wording, value)

    return read


NUMBER = plain("a number", int, float)
WHOLE = plain("a whole number", int)
TRUTH = plain("true or false", bool)
TEXT = plain("text in quotes", str)


def choice(*known: str | bool) -> Kind:
    """One of these values."""

    def read(reader: Reader, value: Any, where: str) -> Any:
        if isinstance(value, str | bool) and value in known:
            return value
        hint = f" {did_you_mean(value, known)}".rstrip() if isinstance(value, str) else ""
        wording = ", ".join(map(_shown, known))
        return reader.complain(where, f"must be one of {wording}, not {_shown(value)}.{hint}")

    return read


def one_or_more(kind: Kind) -> Kind:
    """One value of this kind or a list of them. The result is always a list."""

    def read(reader: Reader, value: Any, where: str) -> Any:
        if not isinstance(value, list):
            return [kind(reader, value, where)]
        if not value:
            return reader.complain(where, "is an empty list.")
        numbered = len(value) > 1
        return [
            kind(reader, item, f"{where}[{i}]" if numbered else where)
            for i, item in enumerate(value, 1)
        ]

    return read


def name(reader: Reader, value: Any, where: str) -> str | None:
    """Read a name. It may lack quotes if it is a whole number, as those of buses often are."""
    if type(value) in (str, int):
        return str(value)
    if isinstance(value, bool):
        return reader.complain(where, f"must be a name, not {_shown(value)}. {YAML_TRUTHS}")
    return reader.refuse(where, "a name in quotes", value)


def mapping(kind: Kind) -> Kind:
    """A table whose keys are the user's."""

    def read(reader: Reader, value: Any, where: str) -> Any:
        if not isinstance(value, dict):
            return reader.refuse(where, "a table", value)
        return {key: kind(reader, item, _inside(where, key)) for key, item in value.items()}

    return read


def table(
    keys: Mapping[str, Kind],
    required: Sequence[str] = (),
    then: Callable[[dict[str, Any]], Any] | None = None,
) -> Kind:
    """A table with known keys. If all are sound, `then` checks them together or converts them."""

    def read(reader: Reader, value: Any, where: str) -> Any:
        if not isinstance(value, dict):
            return reader.refuse(where, "a table", value)
        before, found = len(reader.problems.messages), {}
        for key, item in value.items():
            if key in keys:
                found[key] = keys[key](reader, item, _inside(where, key))
            else:
                reader.complain(where, f"there is no key {key!r}. {_keys_like(key, keys)}")
        if absent := [key for key in required if key not in value]:
            reader.complain(where, f"needs {listing(absent)}.")
        if len(reader.problems.messages) == before:
            with reader.collecting(where):
                return found if then is None else then(found)
        return None

    return read


def place(reader: Reader, value: Any, where: str) -> Path | None:
    """Read a path from the TOML file's folder. A backslash separates folders on every system."""
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        return reader.refuse(where, "a path in quotes", value)
    if URL.match(value):
        return reader.complain(where, f"{value} {NO_URL}.")
    return reader.folder / os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111


def file(reader: Reader, value: Any, where: str) -> Path | None:
    """Read the path of a file that exists."""
    if (path := place(reader, value, where)) is None:
        return None
    if not os.path.isfile(path):  # noqa: PTH113 (unlike Path's, it never raises)
        return reader.complain(where, f"there is no file {path}. Paths start at {reader.origin}.")
    reader.files.append(path)
    return path


def _keys_like(key: str, keys: Mapping[str, Kind]) -> str:
    return did_you_mean(key, keys) or f"Choose from {listing(keys, len(keys))}."


def _inside(where: str, key: str) -> str:
    return f"{where}.{key}" if where else key


def _is_bare_value(text: str) -> bool:
    return text in ("true", "false") or text.replace(".", "", 1).isdecimal()


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
