"""What rolling windows and independent periods share: solving a window, and joining the results."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.assessment.solved import read_solved
from pypsa_chance.errors import ChanceError, listing, no_warnings
from pypsa_chance.model.hook import ChanceReserves, Portfolio, Reserves, members_of
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.internals import restored_on_failure, set_objective
from pypsa_chance.network.schedule.staleness import record_joined_results
from pypsa_chance.operation.windows import windows
from pypsa_chance.operation.windows.windows import JoinedResults, WindowResult
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.budgets import cuts_a_budget
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import floor_of, least_confidence, require_uncertainty
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.optimize import optimize, verify, warn_of_large_units
from pypsa_chance.solve.refinement import needs_refinement

# The user's function is called with each window's network, and these files name its variables.
_NEED_OWN_MODEL = ("extra_functionality", "problem_fn", "solution_fn", "warmstart_fn", "basis_fn")


@dataclasses.dataclass(frozen=True)
class Job:
    """What every window is solved for."""

    reserves: Reserves
    zones: dict[str, str]  # the whole network's zones and their lead buses
    options: dict[str, Any]
    can_be_cut: bool  # whether windows that are cut from one model are the same as their own

    def solve(self, window: Network, name: str, kept: np.ndarray, lead_in: int = 0) -> WindowResult:
        """Solve one window, and return the results to keep.

        Its first `lead_in` snapshots hold earlier results and are not solved. `kept` gives the
        positions, in the full network, of the snapshots that follow them.
        """
        inputs, snapshots = windows.time_series(window), window.snapshots[lead_in:]
        try:
            self.check_zones(window, snapshots)
            optimize(window, self.reserves, **(self.options | {"snapshots": snapshots}))
        except ChanceError as error:
            raise type(error)(f"No schedule for {name}. {error}") from error
        return windows.take_result(window, inputs, lead_in + np.arange(len(kept)), kept)

    def check_zones(self, n: Network, snapshots: pd.Index) -> None:
        with no_warnings():
            zones = read_zones(NetworkArrays(n, snapshots)).leads
        if zones != self.zones:
            raise ChanceError(
                f"Its zones are {listing(zones)}, and the whole horizon's are "
                f"{listing(self.zones)}. Fix them with set_zones(n, {{zone: buses}})."
            )


def prepare(n: Network, reserves: Reserves, options: dict[str, Any]) -> tuple[Network, Job]:
    """Check the input over the whole horizon. Also returns a copy to cut the windows from."""
    if options.get("snapshots") is not None:
        raise ChanceError(
            "`snapshots` cannot be combined with solving in parts. Pass a network of just those, "
            "such as n.copy(snapshots=...)."
        )
    blank = private_copy(n)
    windows.forget_results(blank)
    system = ReserveSystem(blank)
    arrays, zones, net_load = system.arrays, system.zones, system.net_load
    members = tuple(_by_label(member, arrays, zones) for member in members_of(reserves))
    for product in reserves.products():
        require_uncertainty(product, net_load)
        least_confidence(product, arrays, zones)
        floor_of(product, arrays, zones)
    held = Portfolio(members)
    return blank, Job(held, zones.leads, options, _can_be_cut(system, held.products(), options))


def _can_be_cut(
    system: ReserveSystem, products: Sequence[Product], options: dict[str, Any]
) -> bool:
    if any(options.get(name) is not None for name in _NEED_OWN_MODEL):
        return False
    # Budgets span many snapshots, and the curves of risk get coarser as a model grows.
    return not any(each.criteria for each in products) and not needs_refinement(system, products)


def refuse(reasons: Sequence[str], how: str) -> None:
    if reasons:
        raise ChanceError("\n  ".join([f"This cannot be solved in {how}:", *reasons]))


def cut_budgets(
    arrays: NetworkArrays, products: Sequence[Product], parts: list[np.ndarray]
) -> list[str]:
    """A sentence for each limit on risk whose span would be cut by one of the windows."""
    found = [
        f"{listing(product.budgeted)} holds over a span that would be cut, and each part would "
        "spend the whole budget. Set the reserves' `per`, and keep its spans whole."
        for product in products
        if cuts_a_budget(product, arrays, parts)
    ]
    return list(dict.fromkeys(found))


def span_label(arrays: NetworkArrays, positions: np.ndarray) -> str:
    first, last = (arrays.snapshots[positions[end]] for end in (0, -1))
    if arrays.has_periods:
        first, last = (f"{step} in {period}" for period, step in (first, last))
    return f"{first} to {last}"


def check_count(name: str, value: Any, least: int) -> None:
    if not pd.api.types.is_integer(value) or value < least:
        raise ChanceError(
            f"`{name}` must be a whole number of snapshots, {least} or more, not {value!r}."
        )


def finish(n: Network, results: JoinedResults, options: dict[str, Any]) -> Report:
    """Write the joined results to the user's network, and check them across the seams."""
    with restored_on_failure(n):
        windows.forget_results(n)
        results.write(n)
        windows.mark_solved(n, options)
        arrays = NetworkArrays(n)
        with no_warnings():
            record_joined_results(arrays, read_zones(arrays))
        solved = read_solved(n)
        with no_warnings():
            found = Report(solved)
        verify(found, arrays)
        warn_of_large_units(solved)
        set_objective(n, found.cost)
    return found


def _by_label(member: ChanceReserves, arrays: NetworkArrays, zones: Zones) -> ChanceReserves:
    """Label options that were given as plain arrays, so that each window can pick its part."""
    labelled = {
        option: pd.DataFrame(
            arrays.by_scenario(member.resolve(option, arrays, zones))[0],
            arrays.snapshots,
            zones.names,
        )
        for option, value in member.options().items()
        if pd.api.types.is_list_like(value)
        and not isinstance(value, Mapping | pd.Series | pd.DataFrame)
    }
    return dataclasses.replace(member, **labelled)
