"""Digests of a network's inputs, which a save, a reload or an earlier solve do not change."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.columns import (
    DIRECTIONS,
    ENTRY,
    PREFIX,
    UNIT_SIZE,
    VARIES,
    provider_column,
)
from pypsa_chance.network.internals import piecewise_curves
from pypsa_chance.network.meta import read_meta
from pypsa_chance.operation.windows.windows import outputs

# PyPSA works these out in a solve, or they do not enter it.
_SKIPPED_COMPONENTS = ("SubNetwork", "Shape")
_SKIPPED_ATTRIBUTES = ("control",)
_OPTIONS = (UNIT_SIZE, *map(provider_column, DIRECTIONS))
_USERS_OF_TYPES = {"LineType": "Line", "TransformerType": "Transformer"}


def digest(content: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def network_digests(n: Network) -> dict[str, str]:
    """A digest for each input that is not at its default, under a name fit for a message."""
    record = {key: v for key, v in read_meta(NetworkArrays(n)).items() if key != "run" and v}
    if record:
        record["format"] = 1  # The format is no input, and the first checkpoints digested this one.
    found = {
        "the snapshots": digest([str(snapshot) for snapshot in n.snapshots]),
        "the snapshot weightings": _of_columns(n.snapshot_weightings),
        "the declarations": digest(record),
    }
    if n.has_scenarios:
        found["the scenarios"] = _of_columns(n.scenario_weightings.T)
    for component in n.components.values():
        if component.name not in _SKIPPED_COMPONENTS:
            found |= dict(_of_component(n, component))
    return found


def _of_component(n: Network, component: Any) -> Iterator[tuple[str, str]]:
    static = component.static.sort_index()
    if user := _USERS_OF_TYPES.get(component.name):
        static = static[static.index.get_level_values(-1).isin(n.components[user].static["type"])]
    if static.empty:
        return
    yield f"{component.name} names", digest([str(name) for name in static.index])
    skipped = {*outputs(component), *_SKIPPED_ATTRIBUTES}
    # These columns only repeat what `n.meta` says, and older checkpoints were made without them.
    skipped |= {
        name for name in static.columns if str(name).startswith(PREFIX) and name.endswith(ENTRY)
    }
    defaults = component.defaults["default"]
    for attribute in set(static.columns) - skipped:
        default = _plain(defaults.get(attribute))
        column = static[attribute]
        if str(attribute).startswith(_OPTIONS):
            column = column.mask(column == VARIES)  # Older checkpoints had a gap there.
        values = [_plain(value) for value in column]
        if any(value != default for value in values):
            yield f"{component.name} {attribute}", digest(values)
    for attribute, frame in component.dynamic.items():
        if attribute not in skipped and not frame.empty:
            yield f"{component.name} {attribute} by snapshot", _of_columns(frame)
    for attribute, frame in piecewise_curves(n, component.name).items():
        yield f"{component.name} {attribute} curve", _of_columns(frame)


def _plain(value: Any) -> str:
    """A value as text that survives files, which turn booleans into numbers and "" into NaN."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return (
        repr(float(value) + 0.0)
        if isinstance(value, int | float | np.bool_ | np.number)
        else str(value)
    )


def _of_columns(frame: pd.DataFrame) -> str:
    columns = {}
    for label, column in frame.items():
        values = column.to_numpy(dtype=float) + 0.0
        content = np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
        columns[str(label)] = hashlib.sha256(content).hexdigest()
    return digest(columns)
