"""What a simulation has done so far, as plain tables that a checkpoint can hold."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.operation.windows.windows import Key, WindowResult

FORMAT = 1
# The first part of a table's key: a variable of PyPSA's model as it was dispatched, another figure
# of the dispatch, or a figure of the plan that was being followed.
VARIABLE, DISPATCH, PLAN = "variable", "dispatch", "plan"


class Record:
    """Each table has a row for each snapshot, with 0 in those that are still to come."""

    def __init__(self, length: int) -> None:
        self._length = length
        self.columns: dict[Key, pd.Index] = {}
        self.values: dict[Key, np.ndarray] = {}

    def write(
        self, key: Key, start: int, values: np.ndarray, columns: pd.Index | None = None
    ) -> None:
        """Store rows from `start` on. Without `columns`, these are counted."""
        values = np.asarray(values, dtype=float).reshape(len(values), -1)
        if key not in self.values:
            self.columns[key] = pd.RangeIndex(values.shape[1]) if columns is None else columns
            self.values[key] = np.zeros((self._length, values.shape[1]))
        if values.shape[1] != self.values[key].shape[1]:
            raise ChanceError(
                f"The variable {key[1]!r} changes its shape from one model to the next. Give it "
                "the same axes, apart from the snapshots, in each call of `extra_functionality`."
            )
        self.values[key][start : start + len(values)] = values

    def frame(self, key: Key) -> pd.DataFrame:
        return pd.DataFrame(self.values[key], columns=self.columns[key])

    def part(self, start: int, end: int) -> WindowResult:
        values = {key: table[start:end] for key, table in self.values.items()}
        return WindowResult(np.arange(start, end), dict(self.columns), values, {"format": FORMAT})

    def add(self, part: WindowResult) -> None:
        if part.run["format"] > FORMAT:
            raise ChanceError(
                f"The checkpoint holds a simulation of format {part.run['format']}, and this "
                f"version reads up to {FORMAT}. Upgrade pypsa_chance."
            )
        for key, values in part.values.items():
            self.write(key, int(part.positions[0]), values, part.columns[key])
