"""Finds a bottleneck for one drawn error, from the bus prices of the least load shed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_chance.network.declare.grid import Grid, islands

NO_SHED = 1e-6  # MW
_NO_PRICE = 1e-7  # a smaller dual is the solver's rounding


class Room(NamedTuple):
    """Numbers for the fields of a `GridRoom`: MW in one row, or a bottleneck's weights."""

    towards: np.ndarray
    against: np.ndarray
    forward: np.ndarray
    backward: np.ndarray


class Redispatch:
    """The LP of one grid, with the branches and efficiencies of one row.

    Its variables are each bus's move, the load shed at each bus, the voltage angles, and each
    link's move. All count from the schedule. Only bounds change from one draw to the next, so the
    solver starts each from the last.
    """

    def __init__(self, grid: Grid, row: int) -> None:
        import highspy

        lines, links, self._buses = grid.lines, grid.links, len(grid.buses)
        self._lines, self._links = len(lines), len(links)
        count, each_line, each_link = self._buses, np.arange(len(lines)), np.arange(len(links))

        def marks(
            rows: np.ndarray, buses: np.ndarray, values: np.ndarray | float = 1.0
        ) -> sparse.csr_array:
            return sparse.csr_array(
                (np.ones(len(rows)) * values, (rows, buses)), (len(rows), count)
            )

        leaves = marks(each_line, lines.start) - marks(each_line, lines.end)
        self._flow = sparse.diags_array(lines.susceptance * lines.active[row]) @ leaves
        self._brings = marks(each_link, links.end, links.efficiency[row]) - marks(
            each_link, links.start
        )
        laplacian, one = leaves.T @ self._flow, sparse.eye_array(count)
        matrix = sparse.block_array(
            [[one, one, -laplacian, self._brings.T], [None, None, self._flow, None]], format="csr"
        )
        self._island = islands(count, lines, row)
        is_reference = np.isin(np.arange(count), np.unique(self._island, return_index=True)[1])
        self._grounded = splu(sparse.csc_array(laplacian + sparse.diags_array(is_reference * 1.0)))

        self._highs = highs = highspy.Highs()
        highs.silent()
        # With so few iterations in each run, presolve, scaling and edge weights do not pay.
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 0)
        angle, zero = np.where(is_reference, 0, np.inf), np.zeros(count)
        lower = np.concatenate([zero, zero, -angle, np.zeros(len(links))])
        highs.addVars(
            len(lower), lower, np.concatenate([zero, zero + np.inf, angle, np.zeros(len(links))])
        )
        highs.changeColsCost(count, np.arange(count, 2 * count), zero + 1)
        bounds = np.zeros(matrix.shape[0])
        highs.addRows(
            len(bounds), bounds, bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self._optimal = highspy.HighsModelStatus.kOptimal

    def set_branch_room(self, room: Room) -> None:
        """Take the room that the schedule leaves on the branches in one row."""
        self._room, lines = room, self._lines
        rows, links = self._buses + np.arange(lines), 3 * self._buses + np.arange(self._links)
        self._highs.changeRowsBounds(lines, rows, -room.backward[:lines], room.forward[:lines])
        self._highs.changeColsBounds(
            self._links, links, -room.backward[lines:], room.forward[lines:]
        )

    def is_plainly_covered(self, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """For many draws of the buses' bounds, where calling all room alike overloads nothing."""
        move = np.minimum(highest, 0)
        spare = highest - move
        on_island = np.eye(self._island.max() + 1)[self._island]
        lacking, total = -move @ on_island, spare @ on_island
        share = np.divide(lacking, total, out=np.zeros_like(total), where=total > 0)
        flow = (self._flow @ self._grounded.solve((move + spare * share[:, self._island]).T)).T
        forward, backward = self._room.forward[: self._lines], self._room.backward[: self._lines]
        fits = (flow <= forward + NO_SHED) & (-flow <= backward + NO_SHED)
        return fits.all(axis=1) & (lacking <= total + NO_SHED).all(axis=1)

    def bottleneck(self, lowest: np.ndarray, highest: np.ndarray) -> Room | None:
        """The weights of what keeps these bounds from being balanced; None if nothing does."""
        highs = self._highs
        highs.changeColsBounds(self._buses, np.arange(self._buses), lowest, highest)
        highs.run()
        if highs.getModelStatus() != self._optimal:
            # The basis may have worn out over thousands of warm starts, or need scaling after all.
            highs.resetOptions()
            highs.silent()
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != self._optimal or highs.getObjectiveValue() <= NO_SHED:
            return None
        duals = np.array(highs.getSolution().row_dual)
        price = duals[: self._buses]
        # More room on a branch lessens the shed by its line's dual, or by its link's price gap.
        gain = np.concatenate([-duals[self._buses :], self._brings @ price])
        price, gain = (
            np.where(np.abs(values) > _NO_PRICE, values, 0.0) for values in (price, gain)
        )
        return Room(*(np.maximum(side, 0) for side in (price, -price, gain, -gain)))
