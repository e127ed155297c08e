"""Which assets each column of a history serves, and the capacity that it was measured with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, power, suggestion, warn
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import Names, NetworkArrays
from pypsa_chance.network.columns import HISTORY_NOMINAL
from pypsa_chance.network.declare.history.details import Members
from pypsa_chance.network.declare.uncertainty import UNCERTAIN
from pypsa_chance.network.forecasts import open_capacity, scheduled, settled_capacity

_LEAST_SHARE = 1e-4  # of an even share of its column, so that a plant of 0 MW has an error per MW
_MOST_GROWTH = 5  # times what was measured, or that many times less
# Forecasts this far above the capacity, or this far below the network's, are of another capacity.
_ABOVE_CAPACITY, _BELOW_AVAILABILITY = 1.2, 0.5


class HistoryColumns:
    """A column *scales* if it has a stated capacity, or its plants are several or extendable.

    Its error is then one per MW, and follows the plants' capacity.

    Attributes
    ----------
    members
        The assets that are served.
    column_of
        The column of each asset, by its name.
    nominal
        The `p_nom` of each generator.
    measured
        The MW behind each column of generators.
    scaling
        The generators whose column scales.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        columns: pd.Index,
        capacity: Mapping[str, float] | pd.Series | None,
        assets: Mapping[str, Names] | None,
    ) -> None:
        self._arrays = arrays
        served, stated = _by_column(assets, columns, "assets"), _capacities(capacity, columns)
        self.column_of = _column_of(arrays, columns, served)
        self.members = assets_named(arrays, self.column_of.index)
        plants = self.members.get("Generator", pd.Index([]))
        own = self.column_of[plants]
        self._refuse_loads(pd.Index(own), stated)
        is_open = open_capacity(arrays, plants)
        scales = [*stated, *served, *own[is_open]]
        self.scaling = plants[own.isin(scales)]
        nominal = np.where(
            is_open, arrays.static("Generator", "p_nom", plants), settled_capacity(arrays, plants)
        )
        self.nominal = pd.Series(nominal.max(axis=0), plants)
        self.measured = self.nominal.groupby(own).sum()
        self.measured.update(pd.Series(stated, dtype=float))
        self._refuse_unknown_capacity(stated)
        self._reference = pd.DataFrame(self._for_fit(plants, nominal, is_open), columns=plants)

    def reference(self, names: pd.Index) -> np.ndarray:
        """The MW of these generators that the history is fitted for, as (rows, names)."""
        return self._reference[names].to_numpy()

    def shares(self, names: pd.Index, planned: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Each asset's share in the error of its column, among `names`: that in its forecast."""
        column = pd.factorize(self.column_of[names])[0]

        def of_column(size: np.ndarray) -> np.ndarray:
            total = sum_by(size, column, column.max() + 1)[:, column]
            return np.divide(size, total, out=np.full(size.shape, np.nan), where=total > 0)

        size = self._reference.reindex(columns=names, fill_value=1.0).to_numpy()
        by_forecast, by_size = of_column(np.abs(planned)), of_column(size * active)
        return np.nan_to_num(np.where(np.isnan(by_forecast), by_size, by_forecast))

    def factors(self, names: pd.Index, rows: np.ndarray) -> pd.Series:
        """What to multiply each column by, for it to be the history of just these assets."""
        loads = self.members.get("Load", pd.Index([]))
        demand = np.abs(scheduled(self._arrays, "Load", loads, None)[rows]).mean(axis=0)
        sizes = np.concatenate([self._reference.iloc[rows[0]], demand])
        size = pd.Series(sizes, [*self._reference.columns, *loads])
        whole = size.groupby(self.column_of).sum()
        scaling = self.column_of[self.scaling].unique()
        whole[scaling] = self.measured[scaling]
        own = size[names].groupby(self.column_of[names], sort=False).sum()
        return (own / whole[own.index]).fillna(1.0)

    def check_capacity(self, forecast: pd.DataFrame) -> None:
        """The error per MW is wrong if the history is that of another capacity."""
        names = self.scaling
        available = self._arrays.values("Generator", "p_max_pu", names).max(axis=0)
        for column, most in pd.Series(available, names).groupby(self.column_of).min().items():
            peak, capacity = forecast[column].max(), self.measured[column]
            found = f"The forecasts of {column!r} reach {power(peak)}, and count as those of "
            found += f"{power(capacity)}"
            fix = f"State the MW that they were measured with, as in capacity={{{column!r}: ...}}."
            if peak > _ABOVE_CAPACITY * capacity:
                raise ChanceError(f"{found}. {fix}")
            if peak < _BELOW_AVAILABILITY * most * capacity:
                warn(f"{found}. If that is too much, the reserve is too small. {fix}")

    def _for_fit(self, plants: pd.Index, nominal: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """Share the measured MW among the plants, so that the fit does not depend on their size.

        A fit says little of a column that is tiny in it. So if the plants are far larger or
        smaller than what was measured, it is made for their own size.
        """
        own = self.column_of[plants]
        column, measured = pd.factorize(own)[0], self.measured[own].to_numpy()

        def of_column(mw: np.ndarray) -> np.ndarray:
            return sum_by(mw, column, len(plants))[:, column]

        even_share = measured / np.bincount(column, minlength=1)[column]
        least = self._arrays.capacity("Generator", plants, "min")
        size = np.where(is_open, np.maximum(nominal, least), nominal)
        is_new = is_open & (of_column(size) == 0)
        size = np.where(is_new, even_share, np.maximum(size, _LEAST_SHARE * even_share))
        scales = plants.isin(self.scaling)
        growth = np.divide(of_column(size), measured, out=np.ones_like(size), where=scales)
        is_near = (growth >= 1 / _MOST_GROWTH) & (growth <= _MOST_GROWTH)
        return np.where(scales, size / np.where(is_near, growth, 1), nominal)

    def _refuse_loads(self, of_plants: pd.Index, stated: Mapping[str, float]) -> None:
        of_loads = pd.Index(self.column_of[self.members.get("Load", pd.Index([]))])
        if len(both := of_loads.intersection(of_plants)):
            raise ChanceError(f"The column {listing(both)} serves loads and generators. Split it.")
        if len(both := of_loads.intersection(list(stated))):
            raise ChanceError(
                f"`capacity` names {listing(both)}, which is a load's history. Leave it out, and "
                "multiply both frames if the load has another size."
            )

    def _refuse_unknown_capacity(self, stated: Mapping[str, float]) -> None:
        names = self.nominal.index
        unstated = self.column_of[names][lambda own: ~own.isin(list(stated))]
        columns = pd.Index(unstated[unstated.index.isin(self.scaling)]).unique()
        if len(unknown := columns[~(self.measured[columns] > 0)]):
            raise ChanceError(
                f"The history of {listing(unknown)} is taken for that of its plants' `p_nom`, "
                f"which is 0. State the MW behind it, as in capacity={{{unknown[0]!r}: ...}}."
            )
        # Once capacities are fixed at their optimum, `p_nom` is no longer what was measured.
        before = self._arrays.static("Generator", HISTORY_NOMINAL, unstated.index)[0]
        has_changed = ~np.isnan(before) & ~np.isclose(before, self.nominal[unstated.index])
        if len(changed := unstated[has_changed]):
            raise ChanceError(
                f"The capacity of {listing(changed.index)} has changed since its history was "
                "fitted. That fit follows the capacity by itself. To fit again, state the MW "
                f"behind the history, as in capacity={{{changed.iloc[0]!r}: ...}}."
            )


def assets_named(arrays: NetworkArrays, columns: pd.Index) -> Members:
    """Return the loads and generators that `columns` name. Each must name exactly one."""
    known = {component: arrays.assets(component).index for component in UNCERTAIN}
    everything = known["Load"].append(known["Generator"])
    if len(unknown := columns.difference(everything)):
        raise ChanceError(
            f"The column {unknown[0]!r} names no Load or Generator. "
            f"{suggestion(unknown[0], everything)}"
        )
    if len(both := columns.intersection(everything[everything.duplicated()])):
        raise ChanceError(f"{listing(both)} names both a Load and a Generator. Rename one.")
    found = {c: names.intersection(columns).sort_values() for c, names in known.items()}
    return {component: names for component, names in found.items() if len(names)}


def _column_of(arrays: NetworkArrays, columns: pd.Index, served: Mapping[str, Names]) -> pd.Series:
    known = arrays.assets("Load").index.append(arrays.assets("Generator").index)
    pairs = []
    for column in columns.unique():
        own = served.get(column, column)
        names = pd.Index(list(own) if pd.api.types.is_list_like(own) else [own]).astype(str)
        if column in served and names.empty:
            raise ChanceError(f"`assets` lists nothing for {column!r}. Drop that column.")
        if column in served and len(unknown := names.difference(known)):
            raise ChanceError(
                f"`assets` lists {unknown[0]!r} for {column!r}, which is no Load or Generator. "
                f"{suggestion(unknown[0], known)}"
            )
        pairs += [(name, column) for name in names.unique()]
    found = pd.Series([column for _, column in pairs], [name for name, _ in pairs], dtype=object)
    if len(twice := found.index[found.index.duplicated()]):
        raise ChanceError(
            f"{twice[0]!r} is served by the columns {listing(found[twice[0]])}. Keep it in one."
        )
    return found


def _capacities(capacity: Any, columns: pd.Index) -> dict[str, float]:
    stated = _by_column(capacity, columns, "capacity")
    for column, mw in stated.items():
        if isinstance(mw, bool) or not isinstance(mw, Real) or not 0 < float(mw) < math.inf:
            raise ChanceError(
                f"The `capacity` of {column!r} must be one number of MW above 0. If it grew during "
                "the history, divide both frames by it and state 1."
            )
    return {column: float(mw) for column, mw in stated.items()}


def _by_column(given: Any, columns: pd.Index, what: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise ChanceError(f"`{what}` must be a dict whose keys are columns of the history.")
    found = {str(column): value for column, value in given.items()}
    if unknown := [column for column in found if column not in columns]:
        raise ChanceError(
            f"`{what}` names {unknown[0]!r}, which is no column of the history. "
            f"{suggestion(unknown[0], columns)}"
        )
    return found
