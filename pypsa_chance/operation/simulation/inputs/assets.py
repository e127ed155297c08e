"""Assets of several components side by side, as the columns of one array."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays


class Assets:
    """Names are sorted within each component, so that the order of a network's tables is moot."""

    def __init__(self, names: Mapping[str, pd.Index]) -> None:
        self._names = {
            component: pd.Index(sorted(own), dtype=object) for component, own in names.items()
        }
        pairs = [(component, name) for component, own in self for name in own]
        self.index = pd.MultiIndex.from_arrays(
            [[pair[level] for pair in pairs] for level in (0, 1)], names=["component", "name"]
        )

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator[tuple[str, pd.Index]]:
        return ((component, own) for component, own in self._names.items() if len(own))

    def names(self, component: str) -> pd.Index:
        return self._names.get(component, pd.Index([], dtype=object))

    def of(self, component: str) -> np.ndarray:
        """Which columns belong to this component."""
        return np.asarray(self.index.get_level_values(0) == component)

    def join(self, rows: int, read: Callable[[str, pd.Index], np.ndarray]) -> np.ndarray:
        """What `read` gives for each component and its names, as (rows, assets)."""
        parts = [np.broadcast_to(read(component, own), (rows, len(own))) for component, own in self]
        return np.hstack(parts) if parts else np.empty((rows, 0), int)

    def values(self, arrays: NetworkArrays, attribute: str) -> np.ndarray:
        return self.join(arrays.rows, lambda kind, names: arrays.values(kind, attribute, names))

    def static(self, arrays: NetworkArrays, column: str) -> np.ndarray:
        """One value for each asset."""
        return self.join(1, lambda kind, names: arrays.static(kind, column, names)[:1])[0]
