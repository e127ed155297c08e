"""The stored format, part two: our entry in `n.meta`, and its version."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, warn
from pypsa_chance.network.arrays import NOMINAL, NetworkArrays
from pypsa_chance.network.columns import ENTRY, NETWORK_ENTRY, PREFIX

KEY = "pypsa_chance"
FORMAT = 2
# A longer entry, such as a list of samples, would swell the table if every asset repeated it.
_LONGEST_REPEATED_ENTRY = 400

_LOST = (
    "The network has pypsa_chance columns, but n.meta has lost their entry, and buses or assets "
    "have changed since. Clustering does that; it does not add values up, so they cannot be "
    "trusted."
)


def read_meta(arrays: NetworkArrays) -> dict[str, Any]:
    """Our entry, or an empty one if nothing is declared.

    A workflow may overwrite `n.meta`. The tables then tell what the entry was.
    """
    meta = arrays.n.meta.get(KEY)
    meta = _entry_on_buses(arrays) if meta is None else meta
    if meta is None:
        if not (orphans := _our_columns(arrays)):
            return {}
        if _are_inherited(arrays, orphans):
            raise ChanceError(
                "Only assets from an earlier horizon have declarations. Declare this horizon's "
                "loads, new assets and zones too; the earlier assets then keep theirs."
            )
        raise ChanceError(f"{_LOST} Declare uncertainty and providers again.")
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
        orphans, found = _our_columns(arrays), _entry_on_buses(arrays)
        if found is None and orphans and not _are_inherited(arrays, orphans):
            warn(f"{_LOST} They are removed now; declare everything again.")
            for component, attribute in orphans:
                arrays.erase(component, attribute)
        arrays.n.meta[KEY] = found or {"format": FORMAT}
    meta = read_meta(arrays)
    meta["format"] = FORMAT
    repeat_on_buses(arrays)
    return meta


def repeat_on_buses(arrays: NetworkArrays) -> None:
    """Write what no asset repeats beside every bus, where it survives `n.meta = ...`."""
    meta, buses = arrays.n.meta[KEY], arrays.assets("Bus").index
    entry = {"format": meta["format"], "buses": entry_name("buses", sorted(map(str, buses)))}
    entry["one_ports"] = _one_port_counts(arrays)
    if "zones" in meta and len(json.dumps(meta["zones"])) <= _LONGEST_REPEATED_ENTRY:
        entry["zones"] = meta["zones"]
    arrays.write_static("Bus", NETWORK_ENTRY, buses, json.dumps(entry, sort_keys=True))


def drop_idle_entry(arrays: NetworkArrays) -> None:
    """Take that off the buses if nothing is declared any more."""
    if _our_columns(arrays) == [("Bus", NETWORK_ENTRY)]:
        arrays.erase("Bus", NETWORK_ENTRY)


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


def _entry_on_buses(arrays: NetworkArrays) -> dict[str, Any] | None:
    """What `repeat_on_buses` wrote, unless buses or assets have since been merged or removed."""
    texts = arrays.labels("Bus", NETWORK_ENTRY)
    texts = texts[texts != ""]
    if texts.nunique() != 1:
        return None
    try:
        entry = dict(json.loads(texts.iloc[0]))
    except (TypeError, ValueError):
        return None
    is_same = entry.pop("buses", None) == entry_name("buses", sorted(map(str, texts.index)))
    is_same &= bool(np.all(np.array(_one_port_counts(arrays)) >= entry.pop("one_ports", 0)))
    return entry if is_same else None


def _one_port_counts(arrays: NetworkArrays) -> list[int]:
    """Clustering lowers these even where it keeps every bus, and a pathway only raises them."""
    return [len(arrays.assets(component)) for component in ("Load", "Generator", "StorageUnit")]


def _are_inherited(arrays: NetworkArrays, columns: list[tuple[str, str]]) -> bool:
    """Whether only plants that a myopic pathway has copied in, with a fixed size, have these."""
    for component, attribute in columns:
        names = arrays.assets(component).index[arrays.labels(component, attribute) != ""]
        is_built = arrays.static(component, "build_year", names)[0] > 0
        if component not in NOMINAL or not (is_built & ~arrays.extendable(component, names)).all():
            return False
    return True
