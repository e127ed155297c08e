"""The stored format, part two: our entry in `n.meta`, and its version."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import pandas as pd

from pypsa_chance.errors import ChanceError, warn
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import ENTRY, PREFIX

KEY = "pypsa_chance"
FORMAT = 2
# A longer entry, such as a list of samples, would swell the table if every asset repeated it.
_LONGEST_REPEATED_ENTRY = 400

_LOST = (
    "The network has pypsa_chance columns, but n.meta has lost their entry. Clustering, merging "
    "and `n.meta = ...` do that; clustered values are not added up, so they cannot be trusted."
)


def read_meta(arrays: NetworkArrays) -> dict[str, Any]:
    """Our entry, or an empty one if nothing is declared."""
    meta = arrays.n.meta.get(KEY)
    if meta is None:
        if _our_columns(arrays):
            raise ChanceError(
                f"{_LOST} Declare uncertainty and providers again, or use n.meta.update(...)."
            )
        return {}
    if not isinstance(meta, dict) or not isinstance(meta.get("format"), int):
        raise ChanceError(f"n.meta[{KEY!r}] is damaged. Delete it and declare again.")
    if meta["format"] > FORMAT:
        raise ChanceError(
            f"This network was saved in pypsa_chance's format {meta['format']}, and this "
            f"version reads up to {FORMAT}. Upgrade pypsa_chance."
        )
    return meta


def open_meta(arrays: NetworkArrays) -> dict[str, Any]:
    """Our entry, created if need be. Call this only after every check of the input has passed.

    What is written next may be new to an older format, so the entry takes the present one.
    """
    if KEY not in arrays.n.meta:
        if orphans := _our_columns(arrays):
            warn(f"{_LOST} They are removed now; declare everything again.")
            for component, attribute in orphans:
                arrays.erase(component, attribute)
        arrays.n.meta[KEY] = {"format": FORMAT}
    meta = read_meta(arrays)
    meta["format"] = FORMAT
    return meta


def entry_name(kind: str, content: Any) -> str:
    """A name that equal content shares, whatever the order of declaration."""
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return f"{kind}-{digest[:8]}"


def repeat_entry(
    arrays: NetworkArrays, component: str, column: str, names: pd.Index, entry: Any
) -> None:
    """Write a short entry beside the column that refers to it, so that it survives a merge."""
    text = json.dumps(entry, sort_keys=True)
    arrays.erase(component, column + ENTRY, names)
    if len(text) <= _LONGEST_REPEATED_ENTRY:
        # In brackets, so that no file format takes the text for a number.
        arrays.write_static(component, column + ENTRY, names, f"[{text}]")


def repeated_entries(arrays: NetworkArrays, component: str, column: str) -> pd.Series:
    """What `repeat_entry` wrote, by the name of each asset that has it."""
    texts = arrays.labels(component, column + ENTRY)
    texts = texts[texts != ""]
    entries = {text: json.loads(text)[0] for text in texts.unique()}
    return pd.Series([entries[text] for text in texts], texts.index, dtype=object)


def _our_columns(arrays: NetworkArrays) -> list[tuple[str, str]]:
    return [
        (component.name, attribute)
        for component in arrays.n.components.values()
        for attribute in arrays.attributes(component.name, PREFIX)
    ]
