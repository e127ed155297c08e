"""Our entry in `n.meta`, its format version, and undoing a change that failed."""

from __future__ import annotations

import copy
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_chance.errors import ChanceError, warn
from pypsa_chance.network.arrays import Network, NetworkArrays

KEY = "pypsa_chance"
FORMAT = 1
PREFIX = "chance_"
DECLARED_ON = ("Load", "Generator", "StorageUnit", "Link", "Bus")

_LOST = (
    "The network has pypsa_chance columns, but n.meta has lost their entry. Clustering, merging "
    "and `n.meta = ...` do that; clustered values are not added up, so they cannot be trusted."
)


def read_meta(arrays: NetworkArrays) -> dict[str, Any]:
    """The entry, or an empty one. Do not change it."""
    meta = arrays.n.meta.get(KEY)
    if meta is None:
        if _leftovers(arrays):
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
    """The entry, to be changed. Call it after every check has passed."""
    if KEY not in arrays.n.meta:
        if leftovers := _leftovers(arrays):
            warn(f"{_LOST} They are removed now; declare everything again.")
            for component, attribute in leftovers:
                arrays.erase(component, attribute)
        arrays.n.meta[KEY] = {"format": FORMAT}
    return read_meta(arrays)


def entry_name(kind: str, content: Any) -> str:
    """A name that equal content shares, whatever the order of declaration."""
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return f"{kind}-{digest[:8]}"


def _leftovers(arrays: NetworkArrays) -> list[tuple[str, str]]:
    return [(c, attribute) for c in DECLARED_ON for attribute in arrays.attributes(c, PREFIX)]


@contextmanager
def restored_on_failure(n: Network) -> Iterator[None]:
    """Put the network back as it was if the block raises or is interrupted."""
    arrays = [
        (c, c.static.copy(), {key: frame.copy() for key, frame in c.dynamic.items()})
        for c in n.components.values()
    ]
    # A solve also replaces the model, the objective and PyPSA's flags for the kind of run.
    attributes, meta = dict(vars(n)), copy.deepcopy(n.meta)
    try:
        yield
    except BaseException:
        for component, static, dynamic in arrays:
            component.static = static
            component.dynamic.clear()
            component.dynamic.update(dynamic)
        n.__dict__.clear()
        n.__dict__.update(attributes)
        n.meta.clear()
        n.meta.update(meta)
        raise
