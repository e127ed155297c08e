"""What a simulation found, and what several found side by side."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_chance.display.numbers import Unit
from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import Network, Snapshots
from pypsa_chance.operation.simulation.results import plots
from pypsa_chance.operation.simulation.results.documents import (
    comparison_document,
    simulation_document,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTS = {"dispatch": plots.dispatch, "reserve": plots.reserve, "storage": plots.storage}


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """How a network really ran. Made by `simulate`.

    The tables are in MW and MWh. Text and plots are in kW for a small system.

    Attributes
    ----------
    network : pypsa.Network
        A copy with the real outcome as its inputs, and what ran in PyPSA's own result tables. Where
        load was shed or surplus dumped, a generator of the carrier "unserved load" or "surplus"
        stands for that. `p_available` has the MW that uncertain plants could give.
    table : pandas.DataFrame
        A row for each snapshot: the real `load` and net-load `error` in MW, the MWh `unserved`,
        dumped as `surplus` and `curtailed`, and the `cost`. From the plan come the `requirement`,
        the reserve `held` and the `reserve_shortfall` in MW, the confidence `promised`, and the
        MWh `expected_unserved`. Those of downward reserve end in `_down`. Zones are summed.
    summary : pandas.DataFrame
        A row for each total, such as "cost", "fuel", "starts", "curtailed_energy",
        "unserved_energy" and "shortfall_hours". `simulated` is what came out, and `promised` what
        the plans expected. The cost is that of running, reserve and lost load.
    units : pandas.DataFrame
        A row for each Generator and Link: its `output`, `fuel` and `curtailed` energy in MWh, its
        `fuel_cost` (marginal and stand-by), `start_cost`, `starts` and `hours_on`. `fuel` is NaN
        unless a generator has an `efficiency` below 1, or a Link burns what it draws from a fuel
        bus. It follows the output, so fuel for standing by is in `fuel_cost` alone.
    violations : pandas.DataFrame
        The limits that no dispatch could keep, such as the minimum up time of a unit that ran out
        of fuel. It is usually empty.
    notes : list of str
        What qualifies the figures.

    Examples
    --------
    The plant has 120 MW, so a load of 130 MW leaves 10 MWh unserved.

    >>> import pandas as pd
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network(snapshots=range(2))
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=120, marginal_cost=50, efficiency=0.5)
    >>> run = pc.simulate(n, None, pd.DataFrame({"town": [90, 130]}), value_of_lost_load=1000)
    >>> run.table["unserved"].round(1).tolist(), run.units["fuel"].round(1).tolist()
    ([0.0, 10.0], [420.0])
    """

    network: Network
    table: pd.DataFrame
    summary: pd.DataFrame
    units: pd.DataFrame
    violations: pd.DataFrame
    notes: list[str]
    _unit: Unit
    _is_electric: pd.Series  # by bus

    def __repr__(self) -> str:
        return str(simulation_document(self))

    def _repr_html_(self) -> str:
        return simulation_document(self).fragment()

    def plot(
        self, kind: str = "dispatch", snapshots: Snapshots | None = None, ax: Axes | None = None
    ) -> Axes:
        """Plot what ran, the planned reserve against the real error, or the storage levels.

        Parameters
        ----------
        kind : str, default "dispatch"
            "dispatch", "reserve" or "storage".
        snapshots : list or pandas.Index, optional
            The snapshots to show. By default all; a long run is then shown as means.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ChanceError
            If the kind or a snapshot is unknown, or there is no storage to plot.

        Examples
        --------
        >>> import pandas as pd
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network(snapshots=range(2))
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=1)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=2, marginal_cost=50)
        >>> run = pc.simulate(n, None, pd.DataFrame({"town": [0.9, 1.3]}), value_of_lost_load=1000)
        >>> run.plot().get_ylabel()
        'Power (kW)'
        """
        if not isinstance(kind, str) or kind not in _PLOTS:
            raise ChanceError(f"`kind` must be one of {listing(_PLOTS)}, not {kind!r}.")
        return _PLOTS[kind](self, snapshots, ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page with the findings, tables and plots. It needs no other file.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write. An existing file is replaced whole, or not at all.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pandas as pd
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network(snapshots=range(2))
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> run = pc.simulate(n, None, pd.DataFrame({"town": [90, 130]}), value_of_lost_load=1000)
        >>> run.to_html("run.html")
        >>> "All load was served" in Path("run.html").read_text("utf-8")
        True
        """
        simulation_document(self, plots=True).save(path)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Several rules for reserve, each simulated on the same outcomes. Made by `simulate`.

    Attributes
    ----------
    runs : dict of str to Simulation
        Each rule's simulation, by its name.
    summary : pandas.DataFrame
        A row for each rule, and a column for each figure of `Simulation.summary`. The columns
        `promised_shortfall_hours` and `promised_unserved_energy` have what the plans expected.

    Examples
    --------
    Reserve of 20 MW keeps the second unit on, so only the other rule sheds load.

    >>> import pandas as pd
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=90)
    >>> _ = n.add("Generator", ["a", "b"], bus="grid", p_nom=100, marginal_cost=50,
    ...           committable=True, stand_by_cost=100)
    >>> pc.set_providers(n, "Generator", ["a", "b"])
    >>> rules = {"none": None, "20 MW": pc.ChanceReserves(floor=20)}
    >>> actual = pd.DataFrame({"town": 105}, n.snapshots)
    >>> both = pc.simulate(n, rules, actual, value_of_lost_load=1000)
    >>> both.summary["unserved_energy"].round(1).to_dict()
    {'none': 5.0, '20 MW': 0.0}
    """

    runs: dict[str, Simulation]
    summary: pd.DataFrame

    def __repr__(self) -> str:
        return str(comparison_document(self))

    def _repr_html_(self) -> str:
        return comparison_document(self).fragment()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each rule's cost, without lost load, against the energy that it left unserved.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import pandas as pd
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network(snapshots=[0])
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=120, marginal_cost=50)
        >>> actual = pd.DataFrame({"town": [130]})
        >>> rules = pc.simulate(n, {"none": None}, actual, value_of_lost_load=1000)
        >>> rules.plot().lines[0].get_xydata().round().tolist()
        [[10.0, 6000.0]]
        """
        return plots.trade_off(self.summary, next(iter(self.runs.values()))._unit, ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page with the comparison, and with each rule's own findings and plots.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write. An existing file is replaced whole, or not at all.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pandas as pd
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network(snapshots=[0])
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=120, marginal_cost=50)
        >>> actual = pd.DataFrame({"town": [130]})
        >>> pc.simulate(n, {"none": None}, actual, value_of_lost_load=1000).to_html("rules.html")
        >>> Path("rules.html").read_text("utf-8").count("<img")
        3
        """
        comparison_document(self, plots=True).save(path)


def compare(runs: dict[str, Simulation]) -> Comparison:
    rows = {}
    for name, run in runs.items():
        promised = run.summary.loc[["shortfall_hours", "unserved_energy"], "promised"]
        rows[name] = pd.concat([run.summary["simulated"], promised.add_prefix("promised_")])
    return Comparison(runs, pd.DataFrame(rows).T.rename_axis(index="rule", columns=None))


def simulation_tables(result: Simulation | Comparison) -> dict[str, pd.DataFrame]:
    """The tables that a command writes, by the stem of each file's name.

    Those of a comparison have the rule as the first level of their index.
    """
    if isinstance(result, Simulation):
        return {name: getattr(result, name) for name in ("summary", "table", "units")}
    by_rule = {
        name: pd.concat(
            {rule: getattr(run, name) for rule, run in result.runs.items()}, names=["rule"]
        )
        for name in ("table", "units")
    }
    return {"summary": result.summary, **by_rule}
