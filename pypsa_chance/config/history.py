"""Pairing the columns of past forecasts with those of actuals, for `backtest` and [history]."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from pypsa_chance.config.columns import Side, has_zone, stem
from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.files.tabular.units import matching

# A forecast is never off by this factor on average, but kW beside MW are off by more.
_OTHER_UNIT = 300


class Pair(NamedTuple):
    """The columns that add up to one asset, on each side."""

    forecast: Sequence[str]
    actual: Sequence[str]


def shared_columns(
    forecast: Side, actual: Side, fix: str, paired: Collection[Pair] = ()
) -> list[str]:
    """The columns to use where the user names none: all, apart from those already `paired`.

    Both sides must have the same ones, or some may be totals of others. `fix` says how to choose.
    """
    names = [name for pair in paired for name in (*pair.forecast, *pair.actual)]
    left = {}
    for side in (forecast, actual):
        taken = {h for name in names for table in side.tables for h in matching(name, table)}
        left[side] = [header for header in side.distinct_headers() if header not in taken]
    alone = [header for header in left[forecast] if not actual.has(header)]
    alone += [header for header in left[actual] if not forecast.has(header)]
    if alone:
        common = dict.fromkeys(stem(h) for h in forecast.headers if actual.has(h))
        raise ChanceError(
            f"Only one side has {listing(map(stem, alone), 3)}, so {fix}. "
            + (f"Both have {listing(common, 20)}." if common else "They have none in common.")
        )
    # In a file that holds both sides, nothing tells which columns are forecasts.
    unchanged = [h for h in left[forecast] if _is_one_column(forecast, h, actual, h)]
    if unchanged and len(forecast.headers) > 1:
        raise ChanceError(
            f"One file is given as both forecast and actual, so {listing(unchanged, 3)} would be "
            f"compared with itself. Pair each forecast with its actual: {fix}."
        )
    return left[forecast]


def paired_frames(
    forecast: Side, actual: Side, pairs: Mapping[str, Pair]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts and the actuals in MW, with a column for each key of `pairs`."""
    forecasts = forecast.frame({name: pair.forecast for name, pair in pairs.items()})
    actuals = actual.frame({name: pair.actual for name, pair in pairs.items()})
    _refuse_actuals_as_forecasts(forecast, actual, pairs)
    if has_zone(forecasts) != has_zone(actuals):
        zoned, plain = (forecast, actual) if has_zone(forecasts) else (actual, forecast)
        raise ChanceError(
            f"The times in {zoned.sources[0].path} have a time zone, and those in "
            f"{plain.sources[0].path} have none. Name the zone of the latter with "
            f"{plain.sources[0].spelling('timezone', None)}."
        )
    _refuse_other_units(forecasts, actuals)
    return forecasts, actuals


def _is_one_column(forecast: Side, forecast_name: str, actual: Side, actual_name: str) -> bool:
    """Whether two names mean the same column of one file, or of two copies of it."""
    return any(
        header == other and forecast.tables[first].equals(actual.tables[second])
        for first, header in forecast.places(forecast_name)
        for second, other in actual.places(actual_name)
    )


def _refuse_actuals_as_forecasts(forecast: Side, actual: Side, pairs: Mapping[str, Pair]) -> None:
    """The fit would learn an asset's error from a forecast column that holds its actuals."""
    forecast_names = [name for pair in pairs.values() for name in pair.forecast]
    for pair in pairs.values():
        for measured in (name for name in pair.actual if name not in pair.forecast):
            for name in matching(measured, forecast_names):
                if _is_one_column(forecast, name, actual, measured):
                    raise ChanceError(
                        f"{measured!r} holds the actuals of {listing(pair.forecast)}, and is also "
                        "chosen as a forecast. That shows the outcome in advance. Leave it out."
                    )


def _refuse_other_units(forecasts: pd.DataFrame, actuals: pd.DataFrame) -> None:
    expected, measured = forecasts.abs().mean(), actuals.abs().mean()
    for name in forecasts.columns:
        smaller, larger = sorted([expected[name], measured[name]])
        if smaller > 0 and larger > _OTHER_UNIT * smaller:
            raise ChanceError(
                f"{name!r} averages {expected[name]:.4g} MW in the forecasts and "
                f"{measured[name]:.4g} MW in the actuals, so the two are in different units. "
                f'State the unit in the header of each, as in "{name} [kW]".'
            )
