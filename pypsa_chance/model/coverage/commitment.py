"""Constraints that make a zone's reserve depend on how many units of each class run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions, side_by_side
from pypsa_chance.model.coverage.quantile import covered_by
from pypsa_chance.network.columns import reserve_column
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.forecasts import settled_capacity
from pypsa_chance.network.schedule.commitment import CommittablePlants
from pypsa_chance.sizing.sources.unit_classes import UnitClasses


class RunningCounts:
    """The number of units of each class that a zone counts on, as (rows, classes)."""

    def __init__(
        self,
        builder: Builder,
        plants: CommittablePlants,
        classes: UnitClasses,
        providers: Sequence[ProviderGroup],
    ) -> None:
        self._builder, self._plants, self._classes = builder, plants, classes
        self._name = f"chance-running-{classes.zone}"
        self.counts = self._add_standing_by(providers).sum_by(classes.of_plant, len(classes))
        self._at_least = self._add_thresholds()

    def cover_levels(
        self, key: str, least: np.ndarray, megawatts: np.ndarray, weights: np.ndarray
    ) -> None:
        """Hold each level of `megawatts`, unless its `weights` of the running units sum to 1."""
        builder, axes = self._builder, {"level": range(megawatts.shape[1])}
        name, excess = self._name_for(key), weights @ self._classes.most - 1
        # A level that is never needed by itself still lies below those that are.
        rise = np.diff(megawatts, prepend=least[:, None])
        is_used = np.logical_or.accumulate(excess[:, ::-1] > 0, axis=1)[:, ::-1]
        is_held = builder.variable(f"{name}-level", axes, upper=1, mask=is_used, binary=True)
        risk = (self.counts[:, None] * weights).sum(2)
        builder.require(f"{name}-rates", risk - is_held * excess - 1.0, "<=", axes, excess > 0)
        lower = np.arange(megawatts.shape[1]) - 1
        is_ordered = is_held.take(lower) - is_held
        builder.require(f"{name}-order", is_ordered, ">=", axes, is_used & (lower >= 0))
        beyond = self._covered(key) - (is_held * rise).sum(1) - least
        builder.require(f"{name}-levels", beyond, ">=", {}, is_used[:, 0])

    def cover_sets(
        self,
        key: str,
        number: int,
        rows: np.ndarray,
        counts: np.ndarray,
        megawatts: np.ndarray,
        least: np.ndarray,
    ) -> None:
        """In `rows`, hold `megawatts` if at least `counts` run, and otherwise at most `least`."""
        most = self._classes.most
        threshold = most.cumsum() - most + np.maximum(counts - 1, 0)
        reached = self._at_least[rows[:, None], threshold].where(counts > 0).sum(1)
        relief = (reached - (counts > 0).sum(axis=1)) * (least - megawatts)
        self._builder.require(
            f"{self._name_for(key)}-sets-{number}",
            self._covered(key)[(rows,)] + relief - megawatts,
            ">=",
            {"cut": range(len(rows))},
            over_rows=False,
        )

    def _name_for(self, key: str) -> str:
        return self._name.replace("chance", f"chance-{key}")

    def _covered(self, key: str) -> Expressions:
        return covered_by(self._builder, key)[:, self._classes.zone]

    def _of_plants(self, variable: str) -> Expressions:
        return plant_variable(self._builder, self._plants, variable).take(self._classes.plants)

    def _add_standing_by(self, providers: Sequence[ProviderGroup]) -> Expressions:
        """Each plant's status, or all its units if it holds reserve and can start for it."""
        builder, classes, status = self._builder, self._classes, self._of_plants("status")
        may_start = self._plants.may_start()[:, classes.plants]
        if not may_start.any():
            return status
        name, axes = self._name, {"plant": range(len(classes.plants))}
        holds = builder.variable(f"{name}-holds", axes, upper=1, mask=may_start, binary=True)
        counted = builder.variable(f"{name}-counted", axes, upper=classes.units, mask=may_start)
        widest = np.where(may_start, self._widest_call(providers)[:, classes.plants], 0)
        for suffix, excess in (
            ("holds", self._of_plants(reserve_column("up")) - holds * widest),
            ("counted-running", status - counted),
            ("counted-holding", holds * classes.units - counted),
        ):
            builder.require(f"{name}-{suffix}", excess, "<=", axes, may_start)
        return counted + status.where(~may_start)

    def _widest_call(self, providers: Sequence[ProviderGroup]) -> np.ndarray:
        """The most MW that each committable plant could hold."""
        arrays = self._builder.arrays
        widest = np.zeros((arrays.rows, len(self._plants)))
        for group in providers:
            at, units = self._plants.positions(group.component, group.names), group.converters[0]
            is_own = np.isin(at, self._classes.plants)
            span = np.maximum(units.highest_pu, 0) - np.minimum(units.lowest_pu, 0)
            names = group.names[is_own]
            capacity = settled_capacity(arrays, names, group.component)
            widest[:, at[is_own]] = (span * np.abs(units.gain))[:, is_own] * capacity
        return widest

    def _add_thresholds(self) -> Expressions:
        """For each class and number from 1 up, a binary that is 1 if at least so many run."""
        builder, most, name = self._builder, self._classes.most, f"{self._name}-at_least"
        of_unit = np.repeat(np.arange(len(most)), most)
        is_one_of_several, axes = (most > 1)[of_unit], {"unit": range(len(of_unit))}
        at_least = builder.variable(name, axes, upper=1, mask=is_one_of_several, binary=True)
        before = np.where(np.diff(of_unit, prepend=-1) == 0, np.arange(len(of_unit)) - 1, -1)
        builder.require(f"{name}-order", at_least.take(before) - at_least, ">=", axes, before >= 0)
        excess = self.counts - at_least.sum_by(of_unit, len(most))
        builder.require(name, excess, "<=", {"class": range(len(most))}, most > 1)
        return at_least + self.counts.take(np.where(is_one_of_several, -1, of_unit))


def keep_on(builder: Builder, name: str, plants: CommittablePlants, statuses: np.ndarray) -> None:
    """Run at least these units of the plants."""
    beyond = plant_variable(builder, plants, "status") - statuses
    builder.require(name, beyond, ">=", {"plant": range(len(plants))}, statuses > 0)


def plant_variable(builder: Builder, plants: CommittablePlants, name: str) -> Expressions:
    return side_by_side([builder.existing(f"{c}-{name}", names) for c, names in plants])
