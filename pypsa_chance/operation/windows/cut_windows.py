"""Rolling windows that are cut from one model with reserves, and solved one after another."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from pypsa_chance.assessment.notes import stopped_note
from pypsa_chance.errors import warn
from pypsa_chance.model.hook import add_reserves, products_of
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.schedule.run import read_run
from pypsa_chance.operation.windows import windows
from pypsa_chance.operation.windows.array_solver import ArraySolver
from pypsa_chance.operation.windows.stretch import Stretch, Window
from pypsa_chance.operation.windows.window_solver import Job
from pypsa_chance.sizing.sized_product import size_product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.options import build_model, solver_arguments, with_defaults
from pypsa_chance.solve.solver import NO_PRICES

# The variables of the reserves' model whose names begin so are in no table of results.
_AUXILIARY = "chance-"


class CutWindows:
    """`n` has the whole network's snapshots at `positions`. Its first `lead_in` hold results.

    Building it raises a `ChanceError` if any of the windows would, or if the model cannot be cut.
    """

    def __init__(self, job: Job, n: Network, positions: np.ndarray, lead_in: int) -> None:
        self._n, self._lead_in, self._first = n, lead_in, positions[lead_in]
        self._inputs = windows.time_series(n)
        given = job.options | {"snapshots": n.snapshots[lead_in:]}
        self._wants_prices = bool(given.pop("prices", True))
        options = with_defaults(n, given)
        self._all_duals = options.get("assign_all_duals", False)
        self._solver = ArraySolver(solver_arguments(n, options))

        system = ReserveSystem(n, options["snapshots"])
        sized = [size_product(product, system.net_load) for product in products_of(job.reserves)]
        build_model(n, options)
        add_reserves(system, sized)
        self._run = read_run(system.arrays) | {"objective_weight": 1.0, "priced": True}
        self._stretch = stretch = Stretch(n)

        self._values, self._duals = stretch.blank_values(), np.zeros(len(stretch.row_lower))
        self._last: Window | None = None
        self._is_auxiliary = self._find_auxiliary()
        self._look_back = self._reach_of_auxiliary()

    def solve(self, positions: np.ndarray) -> bool:
        """Solve the next window, at these positions. Returns whether it has a solution."""
        start, stop = positions[0] - self._first, positions[-1] + 1 - self._first
        stretch = self._stretch
        window = self._cut(start, stop)
        found = self._solver.solve(window, guess=self._guess(window), duals=self._wants_prices)
        if found.values is None:
            return False
        is_open = self._is_auxiliary[window.columns] | ~self._is_past(window, start)
        self._values[window.columns][is_open] = found.values[is_open]
        self._last = window
        if found.duals is None:
            self._run["priced"] = False
            if self._wants_prices and window.is_integer.any():
                warn(NO_PRICES)
        else:
            first = stretch.first_row[start]
            self._duals[first : window.rows.stop] = found.duals[first - window.rows.start :]
        if found.condition != "optimal":
            self._run["stopped"] = found.condition
            warn(stopped_note(found.condition))
        self._run["snapshots"] = int(stop - start)
        return True

    def result(self, kept: Sequence[np.ndarray]) -> windows.WindowResult:
        """What the solved windows give at these positions."""
        positions = np.concatenate(kept)
        windows.empty_solved_tables(self._n)
        self._stretch.write(self._values, self._duals, all_duals=self._all_duals)
        rows = positions - self._first + self._lead_in
        found = windows.take_result(self._n, self._inputs, rows, positions)
        return dataclasses.replace(found, run=dict(self._run))

    def _cut(self, start: int, stop: int) -> Window:
        """The window, with the auxiliary variables of the snapshots before it still open.

        Such a variable, like the call that a converter answers, is bounded from one side only. If
        it were fixed where a solver had happened to leave it, it could hold a later window back.
        """
        stretch = self._stretch
        window = stretch.cut(max(start - self._look_back, 0), stop, self._values)
        if (is_past := self._is_past(window, start)).any():
            before = stretch.settled(np.flatnonzero(is_past) + window.columns.start, self._values)
            fixed = np.flatnonzero(is_past & ~self._is_auxiliary[window.columns])
            window.lower[fixed] = window.upper[fixed] = before[fixed]
            # These rows were met to the solver's tolerance, and must not fail by that much.
            past = slice(stretch.first_row[start] - window.rows.start)
            reached = window.matrix[past, : len(before)] @ before
            window.row_lower[past] = np.minimum(window.row_lower[past], reached)
            window.row_upper[past] = np.maximum(window.row_upper[past], reached)
        return window

    def _guess(self, window: Window) -> np.ndarray | None:
        """The last window's results where the two overlap, and then its end once more."""
        if self._last is None:
            return None
        columns, end = np.arange(window.columns.start, window.columns.stop), self._last.columns.stop
        step = max(window.columns.start - self._last.columns.start, window.columns.stop - end)
        return self._values[np.where(columns < end, columns, np.maximum(columns - step, 0))]

    def _is_past(self, window: Window, start: int) -> np.ndarray:
        return self._stretch.column_snapshot[window.columns] < start

    def _find_auxiliary(self) -> np.ndarray:
        stretch = self._stretch
        is_named = np.zeros(len(stretch.cost), bool)
        for name in self._n.model.variables:
            if name.startswith(_AUXILIARY):
                columns = stretch.columns(name)
                is_named[columns[columns >= 0]] = True
        return is_named & (stretch.column_snapshot >= 0) & (stretch.cost == 0) & ~stretch.is_integer

    def _reach_of_auxiliary(self) -> int:
        """The most snapshots by which a row looks back to an auxiliary variable."""
        stretch, columns = self._stretch, np.flatnonzero(self._is_auxiliary)
        entries = stretch.matrix[:, columns].tocoo()
        lags = stretch.row_snapshot[entries.row] - stretch.column_snapshot[columns[entries.col]]
        return int(lags.max(initial=0))
