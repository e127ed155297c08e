"""What really happens, and what an operator can know of it at each moment.

Plans and dispatches see the real outcome only through `Reality.before` and `Reality.during`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, power
from pypsa_chance.network.arithmetic import per_unit_times, sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.outages import failing
from pypsa_chance.network.declare.uncertainty import FAILING
from pypsa_chance.operation.simulation.inputs.assets import Assets
from pypsa_chance.operation.simulation.inputs.outages import Shares

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Outlook:
    """What is expected of some snapshots. Arrays are in MW unless noted."""

    demand_error: np.ndarray  # (snapshots, buses): the demand beyond the forecast
    demand: np.ndarray  # (snapshots, buses): what could be shed
    lowest: np.ndarray  # (snapshots, plants)
    highest: np.ndarray
    units: np.ndarray  # (snapshots, plants): the highest status; infinite if it is not committable


class Reality:
    """The `plants` are those whose limits may differ from the forecast.

    A plant has either a forecast error in MW, which fades in a look-ahead, or outages, which take
    a share of its limits and are expected to last.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        actual: dict[str, pd.DataFrame],
        outages: Shares,
        with_errors: pd.Index,
    ) -> None:
        """`with_errors` are the generators that have a declared forecast error."""
        self._arrays, self.actual = arrays, actual
        self.buses = pd.Index(sorted(arrays.assets("Bus").index), dtype=object)
        self._read_loads(actual.get("Load", pd.DataFrame()))
        output = actual.get("Generator", pd.DataFrame())
        names = {kind: outages.get(kind, pd.DataFrame()).columns for kind in FAILING}
        names["Generator"] = names["Generator"].union(output.columns)
        self.plants = Assets({kind: arrays.in_service(kind, own) for kind, own in names.items()})
        self._read_forecast_limits()
        self._read_plants(output, outages, with_errors)

    def before(self, start: int, stop: int) -> Outlook:
        """For a plan that is made just before `start`: the forecasts, and the outages so far."""
        share = np.minimum(self.share[start - 1], 1) if start else np.ones(len(self.plants))
        return self._outlook(slice(start, stop), 0.0, 0.0, share)

    def during(self, now: int, stop: int, persistence: float) -> Outlook:
        """For the dispatch of `now`: its real outcome, and the forecasts with a fading error."""
        fading = (persistence ** np.arange(stop - now))[:, None]
        errors = fading * self._load_error[now], fading * self._output_error[now]
        return self._outlook(slice(now, stop), *errors, self.share[now], is_now=True)

    def whole(self) -> Outlook:
        """Every snapshot as it came out."""
        errors = self._load_error, self._output_error
        return self._outlook(slice(None), *errors, self.share, is_real=True)

    def _outlook(
        self,
        span: slice,
        load_error: np.ndarray | float,
        output_error: np.ndarray | float,
        share: np.ndarray,
        *,
        is_now: bool = False,
        is_real: bool = False,
    ) -> Outlook:
        forecast, low, high = self._load[span], self._lowest[span], self.forecast[span]
        is_guess = np.full((len(forecast), 1), not is_real)
        is_guess[0] &= not is_now
        # An error that is carried forward turns no load into a source, and lights no sun at night.
        load = forecast + load_error
        load = np.where(is_guess & (load * forecast <= 0), 0.0, load)
        highest = per_unit_times(np.broadcast_to(share, high.shape), high) + output_error
        most = np.where(high > 0, np.maximum(high, self._capacity), high)
        highest = np.where(is_guess & self.has_error, np.minimum(highest, most), highest)
        highest = np.maximum(highest, np.minimum(low, 0))
        lowest = np.minimum(per_unit_times(np.broadcast_to(share, low.shape), low), highest)
        lowest = np.where(self._is_must_take[span], highest, lowest)
        lowest = np.where(self.is_committable, np.minimum(lowest, 0), lowest)
        taken, count = load * self._takes, len(self.buses)
        return Outlook(
            demand_error=sum_by(taken - forecast * self._takes, self._bus, count),
            demand=sum_by(np.maximum(taken, 0), self._bus, count),
            lowest=lowest,
            highest=highest,
            units=np.where(self.is_committable, self._units(share, low, highest), np.inf),
        )

    def _units(self, share: np.ndarray, low: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """The units that are left, and that have room for their minimum output."""
        left = np.ceil(np.minimum(share, 1) * self._count - _ROUNDING)
        is_bound = (low > 0) & (share < 1)
        fit = np.divide(highest * self._count, low, out=np.full(low.shape, np.inf), where=is_bound)
        return np.minimum(left, np.floor(fit + _ROUNDING))

    def _read_loads(self, real: pd.DataFrame) -> None:
        arrays = self._arrays
        names = arrays.in_service("Load")
        self._load = arrays.result("Load", "p_set", names)
        self._takes = -arrays.static("Load", "sign", names)[0]
        self._bus = self.buses.get_indexer(arrays.labels("Load", "bus")[names])
        self._load_error = np.nan_to_num(_columns(real, names, arrays.rows) - self._load)

    def _read_forecast_limits(self) -> None:
        arrays, plants = self._arrays, self.plants
        self._capacity = plants.static(arrays, "p_nom")
        self.is_committable = plants.static(arrays, "committable") == 1
        module = plants.static(arrays, "p_nom_mod")
        self._count = np.divide(self._capacity, module, out=np.ones(len(plants)), where=module > 0)
        low, high = (
            per_unit_times(plants.values(arrays, f"p_{end}_pu"), self._capacity)
            for end in ("min", "max")
        )
        fixed = np.where(self.is_committable, np.nan, plants.values(arrays, "p_set"))
        is_fixed = ~np.isnan(fixed)
        # A plant whose two limits agree only where both are zero, as at night, can be curtailed.
        always_agree = (low == high).all(axis=0) & high.any(axis=0)
        self._is_must_take = is_fixed | always_agree
        self._lowest, self.forecast = (np.where(is_fixed, fixed, each) for each in (low, high))

    def _read_plants(self, output: pd.DataFrame, outages: Shares, with_errors: pd.Index) -> None:
        arrays, plants, rows = self._arrays, self.plants, self._arrays.rows
        is_generator, names = plants.of("Generator"), plants.index.get_level_values(1)
        real = np.where(is_generator, _columns(output, names, rows), np.nan)
        is_given = ~np.isnan(real).any(axis=0)
        is_declared = is_generator & names.isin(with_errors)
        varies = (self.forecast != self.forecast[0]).any(axis=0) | (self.forecast[0] <= 0)
        only_fails = ~is_declared & names.isin(failing(arrays, "Generator"))
        self.has_error = is_given & (is_declared | varies) & ~only_fails & ~self.is_committable
        self._output_error = np.where(self.has_error, real - self.forecast, 0.0)
        out = plants.join(rows, lambda kind, own: _columns(outages.get(kind), own, rows))
        self.share = 1 - np.nan_to_num(out.astype(float))
        is_share = is_given & ~self.has_error & (self.forecast > 0)
        np.divide(np.maximum(real, 0), self.forecast, out=self.share, where=is_share)
        if (uncertain := is_declared & self.is_committable).any():
            raise ChanceError(
                f"Generator {listing(names[uncertain])} is committable and has a forecast error, "
                "which a simulation does not model. Make it not committable, or declare outages."
            )
        if (above := self.is_committable & (real > self.forecast * (1 + 1e-6) + _ROUNDING)).any():
            where = arrays.locator("Generator", names)(above)
            raise ChanceError(
                f"`actual` has {power(real[above][0])} for {where}, which is committable with a "
                f"limit of {power(self.forecast[above][0])}. Its column can only say how much of "
                "that is available."
            )


def _columns(frame: pd.DataFrame | None, names: pd.Index, rows: int) -> np.ndarray:
    """The frame's columns of these names, with NaN for those that it lacks."""
    if frame is None or frame.empty:
        return np.full((rows, len(names)), np.nan)
    return frame.reindex(columns=names).to_numpy(dtype=float)
