"""The output folder: checked before any work, and filled whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from pypsa_chance.display.document import Document, write_bytes
from pypsa_chance.display.schedule import flat_schedule
from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.files.output import atomic_folder, write_csv

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_chance.network.arrays import Network
    from pypsa_chance.reporting.report import Report

PAGE, PLOTS, NETWORK = "report.html", "plots", "network.nc"
_REPORT_TABLES = ("table", "costs", "providers", "reserve", "criteria", "violations")
_LINE_TABLES = ("bottlenecks", "bus_prices")
_SOLVED_TABLES = ("schedule", *_REPORT_TABLES, *_LINE_TABLES, "replay", "replay-summary")
SOLVED = (NETWORK, *(f"{name}.csv" for name in _SOLVED_TABLES))


@contextmanager
def output_folder(
    out: Path | None, names: Sequence[str], inputs: Iterable[Path] = ()
) -> Iterator[Path | None]:
    """Yield a staging folder whose files move to `out` on success, or None if `out` is None.

    The command may write the page, the plots and the files `names`. None of them may be one of its
    `inputs`. Those that an earlier run left in `out` and this one does not replace draw a warning.
    """
    if out is None:
        yield None
        return
    with atomic_folder(out) as staging:
        present = [out / name for name in (PAGE, *names) if (out / name).exists()]
        _check_places(out, present, list(inputs))
        earlier = [path.relative_to(out) for path in (*present, *(out / PLOTS).glob("*.png"))]
        yield staging
        stale = [name for name in earlier if not (staging / name).exists()]
    if stale:
        warn(f"{out} also holds {listing(sorted(stale))}, which this run did not write.")


def write_page(folder: Path, page: Document) -> None:
    page.save(folder / PAGE)
    (folder / PLOTS).mkdir()
    for name, image in page.images().items():
        write_bytes(image, folder / PLOTS / f"{name}.png")


def write_network(folder: Path, n: Network) -> None:
    try:
        n.export_to_netcdf(folder / NETWORK)
    except (OSError, RuntimeError) as error:
        raise ChanceError(f"Cannot write {NETWORK}: {error}.") from error


def write_solved(folder: Path, n: Network, report: Report) -> None:
    write_network(folder, n)
    write_csv(flat_schedule(report.schedule, report._data.unit), folder / "schedule.csv")
    has_line_limits = any(outcome.product.line_limits for outcome in report._outcomes)
    for name in (*_REPORT_TABLES, *(_LINE_TABLES if has_line_limits else ())):
        write_csv(_flat(getattr(report, name)), folder / f"{name}.csv")


def written(out: Path) -> str:
    """The closing line that tells the user where the results are."""
    return f"\nOpen {out / PAGE}. The tables and plots lie beside it."


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Drop an index that only counts the rows."""
    return table.set_index(table.columns[0]) if table.index.names == [None] else table


def _check_places(out: Path, present: list[Path], inputs: list[Path]) -> None:
    for place in [out, *present] if out.exists() else []:
        if any(os.path.exists(path) and place.samefile(path) for path in inputs):  # noqa: PTH110
            raise ChanceError(f"{place} is an input, and would be written to. Change --out.")
    for place in present:
        if not place.is_file():
            raise ChanceError(f"Cannot write {place}: it is a folder or a device, not a file.")
    if (out / PLOTS).exists() and not (out / PLOTS).is_dir():
        raise ChanceError(f"Cannot write to {out / PLOTS}: it is a file, not a folder.")
