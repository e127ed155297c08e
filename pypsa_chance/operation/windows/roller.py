"""Goes through the windows of a rolling run, with as few models as the reserves allow."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from pypsa_chance.errors import ChanceError
from pypsa_chance.model.hook import products_of
from pypsa_chance.network.arrays import COMMITTABLE, NOMINAL, Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.operation.windows import windows
from pypsa_chance.operation.windows.checkpoint import Checkpoint
from pypsa_chance.operation.windows.cut_windows import CutWindows
from pypsa_chance.operation.windows.stretch import CannotCut
from pypsa_chance.operation.windows.window_solver import Job, span_label
from pypsa_chance.sizing.persistence import earlier_snapshots_of_plan

# Assets times rows in one model. This bounds the memory, at about 100 MB beyond a single window's.
MOST_CELLS = 40_000
# Results go to a checkpoint this often, unless that would take over a tenth of the time.
SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE = 2.0, 10


class Roller:
    """`solved` and `kept` give each window's positions. `advance` is told of finished windows."""

    def __init__(
        self,
        blank: Network,
        job: Job,
        solved: list[np.ndarray],
        kept: list[np.ndarray],
        folder: Checkpoint | None,
        advance: Callable[[int], object],
    ) -> None:
        self._blank, self._arrays, self._job = blank, NetworkArrays(blank), job
        self._solved, self._kept, self._folder, self._advance = solved, kept, folder, advance
        self._joined, self._done = windows.JoinedResults(blank), 0
        self._remembered = np.maximum(
            windows.snapshots_remembered(self._arrays),
            earlier_snapshots_of_plan(self._arrays, products_of(job.reserves)),
        )

    def run(self) -> windows.JoinedResults:
        """Solve every window that the checkpoint does not hold."""
        self._resume()
        count = self._windows_per_model() if self._job.can_be_cut else 0
        usable = self._windows_with_same_zones() if count else 0
        while self._done < len(self._kept):
            if (last := min(self._done + count, usable) - 1) < self._done:
                self._solve_alone()
                continue
            try:
                cut = CutWindows(self._job, *self._network_up_to(last))
            except CannotCut:
                count = 0
            except ChanceError:
                # Close in on the window at fault. Those before it are solved, and it is named.
                count = (last + 1 - self._done) // 2
            else:
                is_whole = self._solve_cut(cut, last)
                del cut  # before the next model is built
                if not is_whole:
                    self._solve_alone()
        return self._joined

    def _resume(self) -> None:
        if self._folder is not None:
            for result in self._folder.finished():
                self._joined.add(result)
                self._done += 1
            self._folder.begin_at(self._done)
            self._advance(self._done)

    def _solve_cut(self, cut: CutWindows, last: int) -> bool:
        """Solve the windows up to `last`, or up to one that fails. Returns whether none did."""
        reached, due = self._done, time.monotonic() + SECONDS_BETWEEN_SAVES
        while reached <= last and cut.solve(self._solved[reached]):
            reached += 1
            self._advance(1)
            if self._folder is not None and (now := time.monotonic()) >= due:
                result = cut.result(self._kept[self._done : reached])
                pause = max(SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * (time.monotonic() - now))
                self._keep(result, reached)
                due = time.monotonic() + pause
        if reached > self._done:
            self._keep(cut.result(self._kept[self._done : reached]), reached)
        return reached > last

    def _solve_alone(self) -> None:
        """Solve the next window with a model of its own. If it fails, that tells why."""
        number = self._done
        span = span_label(self._arrays, self._solved[number])
        name = f"window {number + 1} of {len(self._kept)}, {span}"
        network, _, lead_in = self._network_up_to(number)
        self._keep(self._job.solve(network, name, self._kept[number], lead_in), number + 1)
        self._advance(1)

    def _keep(self, result: windows.WindowResult, reached: int) -> None:
        if self._folder is not None:
            for number in range(self._done, reached):
                self._folder.save(number, result.at(self._kept[number]))
        self._joined.add(result)
        self._done = reached

    def _network_up_to(self, last: int) -> tuple[Network, np.ndarray, int]:
        """A network from the next window to `last`, its positions, and its number of lead-in rows.

        These hold finished snapshots. PyPSA reads commitment and ramp state from them, and we read
        the earlier calls.
        """
        start = self._solved[self._done][0]
        lead_in = int(min(self._remembered[start], start))
        positions = np.arange(start - lead_in, self._solved[last][-1] + 1)
        network = private_copy(self._blank, positions)
        if lead_in:
            self._joined.write(network, positions)
            windows.hand_over_levels(network, lead_in)
        return network, positions, lead_in

    def _windows_per_model(self) -> int:
        """As many as memory allows, in models of about equal length."""
        arrays = self._arrays
        assets = sum(len(arrays.assets(component)) for component in ("Bus", *NOMINAL))
        # A minimum time or a long call gives each row a term for every snapshot that it spans.
        for component in COMMITTABLE:
            names = arrays.assets(component).index
            committable = arrays.flags(component, "committable", names).sum()
            assets += committable * (1 + windows.longest_minimum_time(arrays, component) // 4)
        for later in windows.later_snapshots_of_calls(arrays).values():
            assets += len(later) * later.max()
        snapshots = MOST_CELLS // (assets * arrays.scenario_count)
        most = max(int(snapshots - len(self._solved[0])) // len(self._kept[0]) + 1, 1)
        left = max(len(self._kept) - self._done, 1)
        return int(np.ceil(left / np.ceil(left / most)))

    def _windows_with_same_zones(self) -> int:
        """The number of windows before the first whose default zones are not the horizon's.

        Over time, only a link that is out for a whole window can change them.
        """
        arrays, is_open = self._arrays, []
        for component in ("Link", "Process"):
            names = arrays.assets(component).index
            low, high = (arrays.values(component, f"p_{end}_pu", names) for end in ("min", "max"))
            is_open.append(arrays.by_scenario((low != 0) | (high != 0)))
        carries = np.concatenate(is_open, axis=2)
        fitting = {carries.any(axis=1).tobytes()}
        for number in range(self._done, len(self._solved)):
            positions = self._solved[number]
            if (links := carries[:, positions].any(axis=1).tobytes()) not in fitting:
                try:
                    self._job.check_zones(self._blank, arrays.snapshots[positions])
                except ChanceError:
                    return number
                fitting.add(links)
        return len(self._solved)
