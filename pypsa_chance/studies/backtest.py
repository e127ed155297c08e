"""Walks through a history day by day and scores the requirement on days it has not seen."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtri
from tqdm.auto import tqdm

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.history.data import History, read_history, total
from pypsa_chance.probability.history.fit import check_enough, hours_needed
from pypsa_chance.probability.history.model import ErrorModel
from pypsa_chance.probability.history.normal_scores import quantile_at
from pypsa_chance.probability.history.readings.screen import screen_history
from pypsa_chance.probability.history.readings.steps import DAY
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS
from pypsa_chance.studies.backtest_result import Backtest
from pypsa_chance.studies.backtest_scores import OURS, SIGNS, calibration, summarise

_LOAD_SHARE, _SUPPLY_SHARE = 0.03, 0.05  # The rule of thumb that serves as a baseline.
_PLOTTED_CONFIDENCES = (0.5, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995)


def backtest(
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    loads: Collection[str] = (),
    confidence: float = 0.99,
    start: str | date | None = None,
    direction: str = "up",
    *,
    progress: bool = False,
) -> Backtest:
    """Size each day's reserve as `set_history` would have, and compare it with what happened.

    A day's requirement uses that day's forecasts and the actuals stamped before noon of the day
    before. Impossible readings are left out, with a warning.

    Parameters
    ----------
    forecast, actual : pandas.DataFrame
        Power in MW, indexed by the start of each interval, with the same columns. Gaps are left
        out and counted. Actuals at a finer resolution are averaged.
    loads : collection of str, optional
        The columns that are demand. The others are supply.
    confidence : float, default 0.99
        The share of time steps that the reserve should cover, in each direction.
    start : str or datetime, optional
        The first time to score. By default the middle of the history, or as soon after it as the
        confidence allows. Without a time zone it is read in the history's.
    direction : {"up", "down", "both"}, default "up"
        What `.table` and the plots show. `.summary` always has both directions.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Backtest
        Each time step's requirement and error, and the scores beside those of three baselines.

    Raises
    ------
    ChanceError
        If the frames do not line up or differ in unit, or if the history before `start` is shorter
        than a week or than 7 / (1 - confidence) hours.

    Examples
    --------
    The load has a normal error of 10 MW, so 90 % need about 1.28 * 10 MW.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import pypsa_chance as pc
    >>> hours = pd.date_range("2025-01-01", periods=60 * 24, freq="h")
    >>> forecast = pd.DataFrame({"town": 100.0}, hours)
    >>> actual = forecast + np.random.default_rng(0).normal(0, 10, forecast.shape)
    >>> result = pc.backtest(forecast, actual, loads=["town"], confidence=0.9)
    >>> scores = result.summary.loc["up", "history"]
    >>> print(12 < scores["mean_requirement"] < 14, round(scores["coverage"], 1))
    True 0.9
    """
    _check_options(confidence, direction)
    loads = [loads] if isinstance(loads, str) else list(() if loads is None else loads)
    history = read_history(*screen_history(forecast, actual, loads), loads)
    error = history.error
    first = _default_start(history, confidence) if start is None else _row_at(history, start)
    known = np.isfinite(error) & (history.known_from <= history.forecasts.day[first])
    since = f"Up to noon of the day before the start, {history.index[first]}, it"
    check_enough(history, known, confidence, since)

    sizer = _Sizer(history, first, _walk(history, first, progress))
    scored = pd.Series(error[first:], history.index[first:])
    requirements = sizer.requirements(confidence)
    levels = sorted({*_PLOTTED_CONFIDENCES, confidence})
    return Backtest(
        table=_table(scored, requirements, direction),
        summary=summarise(scored, requirements, confidence),
        confidence=float(confidence),
        direction=direction,
        left_out=history.left_out,
        _columns=(list(history.columns[history.is_load]), list(history.columns[~history.is_load])),
        _calibration=calibration(scored, {level: sizer.requirements(level) for level in levels}),
    )


def _check_options(confidence: object, direction: str) -> None:
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        percent = isinstance(confidence, Real) and 1 < float(confidence) < 100
        hint = f" For {confidence} %, write {float(str(confidence)) / 100:g}." if percent else ""
        raise ChanceError(f"confidence must be above 0 and below 1, not {confidence!r}.{hint}")
    if direction not in ("up", "down", "both"):
        raise ChanceError(f"direction must be 'up', 'down' or 'both', not {direction!r}.")


def _default_start(history: History, confidence: float) -> int:
    """Return the first row of the middle day, or of the first day with enough history."""
    usable = np.flatnonzero(np.isfinite(history.error))
    check_enough(history, np.isfinite(history.error), confidence, "The history")
    day = history.forecasts.day
    hours = history.hours[usable].cumsum()
    enough = usable[np.searchsorted(hours, hours_needed(confidence))]
    middle = usable[np.searchsorted(hours, hours[-1] / 2, side="right")]
    first_day = max(history.known_from[enough], day[middle])
    if first_day > day[usable[-1]]:
        raise ChanceError(
            f"Too little history. A confidence of {confidence:g} needs all of it to learn from, "
            f"and the first day to score would be {pd.Timestamp(first_day * DAY).date()}."
        )
    return int(np.argmax(day >= first_day))


def _row_at(history: History, start: str | date) -> int:
    """Return the first row at or after `start`."""
    try:
        moment = pd.Timestamp(start) if isinstance(start, str | date | np.datetime64) else pd.NaT
    except ValueError:
        moment = pd.NaT
    if moment is pd.NaT:
        raise ChanceError(f"start must be a date such as '2025-01-01', not {start!r}.")
    index = history.index
    if moment.tz is not None and index.tz is None:
        raise ChanceError("start has a time zone and the history has none. Leave it off start.")
    later = (index.tz_localize(None) if moment.tz is None else index) >= moment
    usable = np.isfinite(history.error)
    if not (later & usable).any():
        raise ChanceError(
            f"There is nothing to score from {moment}: the last actual is at {index[usable][-1]}. "
            "Choose an earlier start."
        )
    return int(later.argmax())


def _walk(history: History, first: int, progress: bool) -> np.ndarray:
    """Return the quantiles of every row from `first`, each predicted the day before."""
    model, day = ErrorModel(history), history.forecasts.day
    quantiles = np.empty((len(day), len(QUANTILE_LEVELS)))
    rows_by_day = pd.Series(day).groupby(day).indices
    for today in tqdm(np.unique(day[first:]), desc="Backtest", unit="day", disable=not progress):
        rows = rows_by_day[today]
        model.learn_until(today)
        quantiles[rows] = model.predict(history.forecasts[rows])
    return quantiles[first:]


class _Sizer:
    """The requirement of each method at any confidence."""

    def __init__(self, history: History, first: int, quantiles: np.ndarray) -> None:
        self._index, self._quantiles = history.index[first:], quantiles
        past = history.errors[:first][np.isfinite(history.error[:first])]
        self._past = total(past)
        self._mean = self._past.mean()
        # Sorted, so that the rounding does not depend on the order of the columns.
        self._independent_std = np.sqrt(np.sort(past.var(axis=0, ddof=1)).sum())
        shares = np.where(history.is_load, _LOAD_SHARE, _SUPPLY_SHARE)
        self._rule = total(history.forecasts.power[first:] * shares)

    def requirements(self, confidence: float) -> dict[str, pd.DataFrame]:
        """MW by direction, with a column for each method."""
        return {
            direction: self._one_way(confidence if sign > 0 else 1 - confidence, sign)
            for direction, sign in SIGNS.items()
        }

    def _one_way(self, level: float, sign: int) -> pd.DataFrame:
        methods = {
            OURS: sign * quantile_at(QUANTILE_LEVELS, self._quantiles, level),
            "fixed_quantile": sign * np.quantile(self._past, level),
            "independent_normals": sign * (self._mean + ndtri(level) * self._independent_std),
            "percent_rule": self._rule,
        }
        return pd.DataFrame(methods, self._index).clip(lower=0) + 0.0  # Turns -0.0 into 0.0.


def _table(error: pd.Series, requirements: dict[str, pd.DataFrame], direction: str) -> pd.DataFrame:
    def one_way(way: str) -> pd.DataFrame:
        table = requirements[way].rename(columns={OURS: "requirement"})
        covered = (SIGNS[way] * error <= table["requirement"]).astype("boolean")
        table.insert(1, "covered", covered.mask(error.isna()))
        return table

    table = one_way("down" if direction == "down" else "up")
    table.insert(1, "error", error)
    return table.join(one_way("down").add_suffix("_down")) if direction == "both" else table
