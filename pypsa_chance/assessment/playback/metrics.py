"""A replay's figures over the horizon, with their sampling intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import gammaincinv

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import TIME_TOLERANCE
from pypsa_chance.sizing.budgets import spans

SHARES = ("days_without_shortfall", "runs_without_shortfall")
_OUTSIDE_INTERVAL = 0.05
# A certain miss counts with this probability, so that its logarithm exists. Rounding the product
# to these digits then makes it 0 again.
_JUST_BELOW_ONE, _DIGITS = np.nextafter(1.0, 0.0), 14
_ROUNDING = 1e-12


class Metrics:
    """Turns arrays (rows, zones, draws) into a figure for each draw."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self._hours = arrays.weighting("generators") * arrays.probability
        self._spans = {}
        for name, span in zip(SHARES, (_days(arrays), arrays.scenario), strict=True):
            holds = csr_array((np.ones(arrays.rows), (span, np.arange(arrays.rows))))
            weight = holds @ arrays.probability / holds.sum(axis=1)
            self._spans[name] = holds, weight / weight.sum()

    def of(self, miss: np.ndarray, missing: np.ndarray, direction: str) -> dict[str, np.ndarray]:
        """The figures, from the probability of a miss (0 or 1 in a draw) and the MW missing."""
        hours, energy = (self._hours @ values.sum(axis=1) for values in (miss, missing))
        if direction == "down":
            return {"surplus_hours": hours, "surplus_energy": energy}
        figures = {"shortfall_hours": hours, "unserved_energy": energy}
        for name, (holds, weight) in self._spans.items():
            covered = (
                holds @ np.log1p(-np.minimum(miss[:, zone], _JUST_BELOW_ONE))
                for zone in range(miss.shape[1])
            )
            figures[name] = np.mean(
                [weight @ np.exp(log).round(_DIGITS) for log in covered], axis=0
            )
        return figures

    def interval(self, name: str, values: np.ndarray) -> tuple[float, float]:
        """The 95 % interval of a figure's mean over the draws."""
        if len(values) == 1:
            return np.nan, np.nan
        if name in SHARES:
            # The interval is that of the rarer kind of span.
            mostly = values.mean() > 0.5
            rarer = np.maximum(1 - values, 0) if mostly else values
            low, high = np.minimum(_gamma_interval(rarer, self._spans[name][1].max()), 1)
            return (1 - high, 1 - low) if mostly else (low, high)
        if name.endswith("_hours"):
            return _gamma_interval(values, self._hours.max())
        if name.endswith("_energy"):
            # Without a single shortfall, nothing says how large one would be.
            return _gamma_interval(values, 0.0) if values.any() else (0.0, np.nan)
        low, high = _gamma_interval(values - values.min(), 0.0)
        return low + values.min(), high + values.min()


def _gamma_interval(values: np.ndarray, one_event: float) -> tuple[float, float]:
    """An interval for the mean of rare, non-negative values, where a normal one is too narrow.

    Each end is a quantile of a gamma distribution with the moments of the mean. The upper one
    allows for one more draw as bad as the worst, so it stays open when no draw saw an event.
    """
    mean, variance = values.mean(), values.var(ddof=1) / len(values)
    unseen = max(values.max(), one_event) / len(values)

    def quantile(mean: float, variance: float, level: float) -> float:
        if variance <= (_ROUNDING * mean) ** 2:
            return mean
        return float(gammaincinv(mean**2 / variance, level) * variance / mean)

    return (
        quantile(mean, variance, _OUTSIDE_INTERVAL / 2),
        quantile(mean + unseen, variance + unseen**2, 1 - _OUTSIDE_INTERVAL / 2),
    )


def _days(arrays: NetworkArrays) -> np.ndarray:
    """Each row's calendar day or, where snapshots are not dates, its block of 24 hours."""
    if isinstance(arrays.timesteps, pd.DatetimeIndex):
        return spans(arrays, "D")[0]
    cases = [arrays.scenario, arrays.period]
    begins = pd.Series(arrays.hours).groupby(cases).cumsum() - arrays.hours
    return begins.groupby([*cases, (begins + TIME_TOLERANCE) // 24]).ngroup().to_numpy()
