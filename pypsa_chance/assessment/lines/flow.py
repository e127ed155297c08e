"""A linear power flow, and the least load that must be shed in it."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.declare.grid import Grid, islands

NEGLIGIBLE = 1e-5  # MW; a solver leaves a schedule this far from its limits
_SMALLEST_PRICE = 1e-7
# A warm start takes about ten iterations, so what HiGHS prepares first costs more than it saves.
_FOR_FEW_ITERATIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
}


class Shed(NamedTuple):
    """The least load shed for one draw, and what limits it."""

    mw: float
    price: np.ndarray  # by bus: the MW shed for each further MW that the bus lacks
    binds: np.ndarray  # by branch: whether more room on it would lessen the shed


class PowerFlow:
    """The changes of a grid's flows, with the branches that are in service in one row."""

    def __init__(self, grid: Grid, row: int) -> None:
        self._grid, self._row, lines = grid, row, grid.lines
        self.bus_count, self.line_count = len(grid.buses), len(lines)
        self._incidence = self.incidence(lines.start, lines.end, -np.ones(len(lines)))
        self._flow_by_angle = (
            sparse.diags_array(lines.susceptance * lines.active[row]) @ self._incidence
        )
        links = grid.links
        self.brought_by_links = -self.incidence(links.start, links.end, -links.efficiency[row])
        self.island = islands(self.bus_count, lines, row)
        self._slack_buses = np.unique(self.island, return_index=True)[1]
        self.on_island = np.eye(len(self._slack_buses))[self.island]  # (buses, islands)
        # A slice spares the usual grid, which is one island, a copy of every array.
        self.buses_of_islands: list[np.ndarray | slice] = [slice(self.bus_count)]
        if len(self._slack_buses) > 1:
            self.buses_of_islands = [np.flatnonzero(column) for column in self.on_island.T]

    def serves(self, row: int) -> bool:
        """Whether another row has the same branches in service, with the same efficiencies."""
        tables = (self._grid.lines.active, self._grid.links.efficiency)
        return all(np.array_equal(table[row], table[self._row]) for table in tables)

    def incidence(self, start: np.ndarray, end: np.ndarray, at_end: np.ndarray) -> sparse.csr_array:
        """A matrix (branches, buses) of the MW that leave each bus for each MW of flow."""
        each = np.tile(np.arange(len(start)), 2)
        values, buses = np.concatenate([np.ones(len(start)), at_end]), np.concatenate([start, end])
        return sparse.csr_array((values, (each, buses)), (len(start), self.bus_count))

    def flows(self, injections: np.ndarray) -> np.ndarray:
        """The lines' flows as (draws, lines), for injections that balance on each island."""
        return (self._flow_by_angle @ self._susceptances.solve(injections.T)).T

    def distribution_factors(self, lines: np.ndarray) -> np.ndarray:
        """The flows on some lines for each MW injected, as (lines, buses)."""
        return self._susceptances.solve(self._flow_by_angle[lines].toarray().T).T

    def set_branch_room(self, more: np.ndarray, less: np.ndarray) -> None:
        """The limits that `least_shed` keeps, on the lines and then the links."""
        self._solver.changeColsBounds(
            len(more), 2 * self.bus_count + np.arange(len(more)), -less, more
        )

    def least_shed(self, lowest: np.ndarray, highest: np.ndarray) -> Shed:
        """For one draw of the bounds on each bus's injection."""
        solver, count = self._solver, self.bus_count
        solver.changeColsBounds(count, np.arange(count), lowest, highest)
        run_to_optimum(solver)
        if (mw := solver.getObjectiveValue()) <= NEGLIGIBLE:
            return Shed(0.0, np.empty(0), np.empty(0, bool))
        solution, branches = solver.getSolution(), len(self._grid.lines) + len(self._grid.links)
        price = np.array(solution.row_dual[:count])
        binds = np.abs(solution.col_dual[2 * count : 2 * count + branches]) > _SMALLEST_PRICE
        return Shed(mw, np.where(np.abs(price) > _SMALLEST_PRICE, price, 0.0), binds)

    def balance_and_voltage_law(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The equations on the flows of lines and links and on the angles, and the angles' bounds.

        The first rows give the MW that the branches bring to each bus. The others are zero.
        """
        matrix = sparse.block_array(
            [
                [-self._incidence.T, self.brought_by_links.T, None],
                [sparse.eye_array(self.line_count), None, -self._flow_by_angle],
            ],
            format="csr",
        )
        return matrix, np.where(np.isin(np.arange(self.bus_count), self._slack_buses), 0.0, np.inf)

    @cached_property
    def _susceptances(self) -> Any:
        grounding = np.zeros(self.bus_count)
        grounding[self._slack_buses] = 1.0
        matrix = self._incidence.T @ self._flow_by_angle + sparse.diags_array(grounding)
        return splu(sparse.csc_array(matrix))

    @cached_property
    def _solver(self) -> Any:
        """The variables are each bus's injection and its shed, the flows, and the angles."""
        network, angle = self.balance_and_voltage_law()
        at_buses = sparse.eye_array(network.shape[0], self.bus_count)
        matrix = sparse.hstack([at_buses, at_buses, network], format="csr")
        lower, upper, cost = np.zeros((3, matrix.shape[1]))
        shed, angles = slice(self.bus_count, 2 * self.bus_count), slice(-self.bus_count, None)
        upper[shed], cost[shed], lower[angles], upper[angles] = np.inf, 1.0, -angle, angle
        return quick_solver(matrix, lower, upper, cost)


def quick_solver(
    matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray, cost: np.ndarray
) -> Any:
    """HiGHS, set up to solve `matrix @ x == 0` again and again with other bounds."""
    import highspy

    solver, zero = highspy.Highs(), np.zeros(matrix.shape[0])
    solver.silent()
    for option, value in _FOR_FEW_ITERATIONS.items():
        solver.setOptionValue(option, value)
    solver.addVars(len(cost), lower, upper)
    solver.changeColsCost(len(cost), np.arange(len(cost)), cost)
    solver.addRows(len(zero), zero, zero, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return solver


def run_to_optimum(solver: Any) -> None:
    for _attempt in range(2):
        solver.run()
        if solver.getModelStatus().name == "kOptimal":
            break
        solver.resetOptions()
        solver.silent()
        solver.clearSolver()
    else:
        raise ChanceError(
            "The power flow of a drawn error could not be solved. Look for lines whose "
            "reactance is many orders of magnitude from the others'."
        )
