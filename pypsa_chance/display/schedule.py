"""A schedule as an operator reads it: on a terminal, on a page, or in a spreadsheet.

A schedule has a row for each snapshot, and columns by quantity, component and name, in MW and MWh.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_chance.display.document import Document
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import Unit, column, label
from pypsa_chance.display.text import WIDTH

_MOST_ASSETS = 16  # in one part of the schedule; the others are summed
_GUTTER = 2
_IDLE = 1e-7  # MW
_FILE_DECIMALS = 6
_IN_FILE = {
    "power": "power [{unit}]",
    "flow": "flow [{unit}]",
    "status": "on",
    "level": "level [{unit}h]",
    "reserve_up": "reserve up [{unit}]",
    "reserve_down": "reserve down [{unit}]",
}

Cells = list[tuple[str, list[str]]]  # the header and the cells of each column


def flat_schedule(schedule: pd.DataFrame, unit: Unit) -> pd.DataFrame:
    """The schedule with one row of headers that state their units, such as "gas power [kW]"."""
    quantities = schedule.columns.get_level_values("quantity")
    factors = np.where(quantities == "status", 1.0, unit.per_megawatt)
    headers = [
        f"{name} {_IN_FILE[quantity].format(unit=unit.name)}"
        for quantity, name in zip(quantities, _distinct_names(schedule.columns), strict=True)
    ]
    return ((schedule * factors).round(_FILE_DECIMALS) + 0.0).set_axis(headers, axis=1)


def fits_a_terminal(schedule: pd.DataFrame) -> bool:
    """Whether `add_schedule` shows every asset by itself. More would fill many screens."""
    kinds = [key[0] for key in schedule.columns if key[1] != "Load"]
    return max(Counter(kinds).values(), default=0) <= _MOST_ASSETS


def add_schedule(
    document: Document, schedule: pd.DataFrame, unit: Unit, most_rows: int, width: int = WIDTH
) -> None:
    """Add the first rows: a table of power, and one of storage levels and reserve.

    A table that is wider than `width` characters continues in another one.
    """
    shown = schedule.head(most_rows)
    day, times = _times(shown.index)
    extent = f": the first {len(shown)} rows of {len(schedule):,}" * (len(shown) < len(schedule))
    power = _power_cells(shown, unit)
    levels = _cells(_part(shown, "level"), unit, f"level {unit.name}h")
    reserve = [
        *_reserve_cells(_part(shown, "reserve_up"), unit, "up"),
        *_reserve_cells(_part(shown, "reserve_down"), unit, "down"),
    ]
    subjects = " and ".join(["storage"] * bool(levels) + ["reserve"] * bool(reserve))
    for subject, cells in (("schedule", power), (subjects, levels + reserve)):
        if cells:
            document.heading(f"{subject.capitalize()}{day} in {unit.name}{extent}")
        for group in _groups(cells, width - _width(times)):
            columns = [times, *group]
            table = pd.DataFrame(dict(enumerate(texts for _, texts in columns)))
            document.table(table.set_axis([header for header, _ in columns], axis=1))
    sentences = ["Supply is positive. Load, charging and dumping are negative."]
    if levels:
        sentences.append("A level is that at the snapshot's end.")
    document.paragraph(" ".join(sentences))


def _times(index: pd.Index) -> tuple[str, tuple[str, list[str]]]:
    """Words that name the day if there is only one, and the column that labels the rows."""
    if isinstance(index, pd.DatetimeIndex) and index.normalize().nunique() == 1:
        return f" for {index[0]:%A %Y-%m-%d}", ("time", list(index.strftime("%H:%M")))
    return "", ("snapshot", [label(value) for value in index])


def _part(schedule: pd.DataFrame, quantity: str) -> pd.DataFrame:
    return schedule.loc[:, schedule.columns.get_level_values("quantity") == quantity]


def _power_cells(schedule: pd.DataFrame, unit: Unit) -> Cells:
    power = _part(schedule, "power")
    is_load = power.columns.get_level_values("component") == "Load"
    load = power.loc[:, is_load]
    if load.shape[1] > 1:
        load = load.sum(axis=1).to_frame(("power", "Load", "all loads"))
    assets = _largest(power.loc[:, ~is_load])
    together = pd.concat([load, assets], axis=1)
    cells = _cells(together, unit)
    for key, (_, texts) in zip(together.columns, cells, strict=True):
        if (status := ("status", *key[1:])) in schedule.columns.to_flat_index():
            for row in np.flatnonzero(schedule[status] == 0):
                texts[row] = "off"
    return cells + _cells(_part(schedule, "flow"), unit, "flow")


def _reserve_cells(held: pd.DataFrame, unit: Unit, direction: str) -> Cells:
    """The providers that hold any reserve in this direction, and their total."""
    held = _largest(held.loc[:, held.max() > _IDLE])
    if held.shape[1] > 1:
        held = pd.concat([held, held.sum(axis=1).to_frame(("", "", "total"))], axis=1)
    return _cells(held, unit, f"reserve {direction}", most=held.shape[1])


def _largest(values: pd.DataFrame, most: int = _MOST_ASSETS) -> pd.DataFrame:
    """The columns in their order, with the smallest summed into one if there are too many."""
    if values.shape[1] <= most:
        return values
    is_kept = values.abs().sum().rank(method="first", ascending=False).to_numpy() < most
    others = values.loc[:, ~is_kept].sum(axis=1).to_frame(("", "", f"{(~is_kept).sum()} others"))
    return pd.concat([values.loc[:, is_kept], others], axis=1)


def _cells(values: pd.DataFrame, unit: Unit, what: str = "", most: int = _MOST_ASSETS + 1) -> Cells:
    """Columns that have the same decimals."""
    values = _largest(values, most)
    texts = column(values.to_numpy().T.ravel() * unit.per_megawatt)
    rows = len(values)
    return [
        (f"{visible(name)} {what}".strip(), texts[i * rows : (i + 1) * rows])
        for i, name in enumerate(_distinct_names(values.columns))
    ]


def _distinct_names(columns: pd.Index) -> list[str]:
    """Each column's asset, with its component if assets of several share the name."""
    counts = Counter(name for _, name in {key[1:] for key in columns})
    return [f"{component} {name}" if counts[name] > 1 else name for _, component, name in columns]


def _width(cells: tuple[str, list[str]]) -> int:
    """The least room that a column needs, with its header broken into words."""
    header, texts = cells
    return max(map(len, [*header.split(), *texts]))


def _groups(cells: Cells, room: int) -> Iterator[Cells]:
    group: Cells = []
    for one in cells:
        if group and sum(_width(other) + _GUTTER for other in [*group, one]) > room:
            yield group
            group = []
        group.append(one)
    if group:
        yield group
