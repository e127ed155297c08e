"""Turns a mapping, as YAML or a program gives it, into what the TOML reader would have given."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError

YAML_TRUTHS = "YAML reads NO, on and the like as true or false, so put such a name in quotes."
# YAML takes 1e4 and 1.0e4 for text, since it wants both a point and a sign.
_EXPONENT = re.compile(r"[-+]?\d+(\.\d*)?[eE][-+]?\d+")
_KEYS_OF_NAMES = ("name", "names", "carriers", "buses", "column", "columns", "assets", "missing")
_DEEPEST = 20


def as_toml(content: Mapping[Any, Any]) -> dict[str, Any]:
    """A copy in plain types. A key that is None or empty is left out, as YAML means it."""
    return _plain(content, (), holds_names=False)


def _plain(value: Any, path: tuple[str, ...], holds_names: bool) -> Any:
    if len(path) > _DEEPEST:
        raise ChanceError("The config is nested too deeply, or contains itself.")
    if isinstance(value, Mapping):
        return _table(value, path, holds_names)
    if isinstance(value, list | tuple | pd.Index | np.ndarray):
        return [_plain(item, (*path, ""), holds_names) for item in value]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, str):
        return float(value) if _EXPONENT.fullmatch(value) and not holds_names else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _table(table: Mapping[Any, Any], path: tuple[str, ...], holds_names: bool) -> dict[str, Any]:
    found = {}
    for key, given in table.items():
        if isinstance(key, bool):
            where = ".".join(filter(None, path)) or "config"
            raise ChanceError(f"{where}: a key is {str(key).lower()}. {YAML_TRUTHS}")
        value = _plain(given, (*path, str(key)), holds_names or key in _KEYS_OF_NAMES)
        # An empty list of products is refused later, since leaving it out would ask for one.
        is_empty = isinstance(value, dict | list) and not value and (key, value) != ("reserves", [])
        if value is not None and not is_empty:
            found[str(key)] = value
    return found
