"""Limits on the risk that is summed over the horizon or over its periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.product import Product

_JUST_BELOW_ONE = np.nextafter(1.0, 0.0)


@dataclass(frozen=True)
class Budget:
    """In each span and zone, the weighted sum of the rows' risks is at most `allowance`."""

    criterion: str  # the option of ChanceReserves that it comes from
    span: np.ndarray  # (rows,): the span that a row belongs to
    labels: pd.DataFrame  # a row for each span: its scenario and its name
    weight: np.ndarray  # (rows,)
    limit: np.ndarray  # (spans, zones), as the user stated it
    is_product: bool = False  # whether snapshots count as independent, so that logarithms add up

    @property
    def counts_energy(self) -> bool:
        return self.criterion == "max_unserved_energy"

    @property
    def allowance(self) -> np.ndarray:
        return self.risk(1 - self.limit) if self.criterion == "joint" else self.limit

    def risk(self, miss: np.ndarray) -> np.ndarray:
        """The quantity that is summed over snapshots, from a miss's probability or MW unserved."""
        return -np.log1p(-np.minimum(miss, _JUST_BELOW_ONE)) if self.is_product else miss

    def total(self, values: np.ndarray) -> np.ndarray:
        """The weighted sum of one zone's values over each span."""
        return np.bincount(self.span, self.weight * values, len(self.labels))

    def achieved(self, miss: np.ndarray) -> np.ndarray:
        """The figure that the user limited, for each span of one zone."""
        total = self.total(self.risk(miss))
        if self.criterion != "joint":
            return total
        return np.exp(-total) if self.is_product else np.maximum(1 - total, 0.0)

    @property
    def shares(self) -> np.ndarray:
        """Each row's risk in each zone, if the allowance were split evenly."""
        weights = np.maximum(self.total(np.ones(len(self.span))), np.finfo(float).tiny)
        return (self.allowance / weights[:, None])[self.span]


def budgets_of(product: Product, arrays: NetworkArrays, zones: Zones) -> list[Budget]:
    if not product.budgeted:
        return []
    span, labels = spans(arrays, product.per)
    first = np.unique(span, return_index=True)[1]
    found = []
    for criterion in product.budgeted:
        option = "confidence" if criterion == "joint" else criterion
        values = product.resolve(option, arrays, zones)
        if (differs := (values != values[first][span]).any(axis=1)).any():
            raise ChanceError(
                f"`{option}` changes at {arrays.row_label(int(np.argmax(differs)))}, but with "
                f"`{criterion}` it is one figure for a whole period. Give one for each period."
            )
        weight = np.ones(arrays.rows) if criterion == "joint" else arrays.weighting("generators")
        is_product = criterion == "joint" and product.joint == "product"
        found.append(Budget(criterion, span, labels, weight, values[first], is_product))
    return found


def cuts_a_budget(product: Product, whole: NetworkArrays, parts: list[np.ndarray]) -> bool:
    """Whether one of these sets of snapshot positions holds only a part of a budget's span."""
    if not product.budgeted:
        return False
    span = spans(whole, product.per)[0][: len(whole.snapshots)]
    size = np.bincount(span)
    return any(size[np.unique(span[part])].sum() > len(part) for part in parts)


def spans(arrays: NetworkArrays, per: str | None) -> tuple[np.ndarray, pd.DataFrame]:
    """The span of each row, and each span's scenario and name. No span joins two scenarios."""
    if per == "period" and not arrays.has_periods:
        raise ChanceError("per='period' means investment periods, and the network has none.")
    names = pd.Index(["all"] * len(arrays.snapshots))
    if per is not None and arrays.has_periods:
        names = arrays.snapshots.get_level_values(0).astype(str)
    if per not in (None, "period"):
        if not isinstance(arrays.timesteps, pd.DatetimeIndex):
            raise ChanceError(f"per={per!r} needs snapshots that are dates and times.")
        times = arrays.timesteps.tz_localize(None)
        dates = (times.floor(per) if per.endswith("h") else times).to_period(per).astype(str)
        names = names + " " + dates if arrays.has_periods else dates
    codes, unique = pd.factorize(names)
    span = np.tile(codes, arrays.scenario_count) + arrays.scenario * len(unique)
    labels = pd.MultiIndex.from_product([arrays.scenarios or [""], unique])
    return span, labels.to_frame(index=False, name=["scenario", "period"])
