"""The report's public methods that plot, with their help."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from pypsa_chance.reporting import grid_map, plots
from pypsa_chance.reporting.report_data import ReportData, Snapshots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotMethods:
    """The part of `Report` that draws."""

    _data: ReportData

    def plot_schedule(
        self,
        ax: Axes | None = None,
        *,
        snapshots: Snapshots | None = None,
        zone: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot dispatch against load. Charging, dumping and export are below zero.

        Each asset has a layer, or each carrier if more than twelve assets run or the carriers of
        all plants have a `nice_name`. Layers take the `color` and `nice_name` of `n.carriers`, and
        have the same colour in all plots of a report.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        snapshots : pandas.Index or sequence, optional
            The snapshots to show, such as ``n.snapshots[:168]``. By default all are shown, as
            means over blocks if there are more than 750.
        zone, scenario : str, optional
            Which one to show. By default the first.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ChanceError
            If the report has no such snapshot, zone or scenario.

        Examples
        --------
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> ax = report.plot_schedule()
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['load', 'gas']
        """
        return plots.schedule(self._data.select(zone, None, scenario), snapshots, ax)

    def plot_reserve(
        self,
        ax: Axes | None = None,
        *,
        snapshots: Snapshots | None = None,
        zone: str | None = None,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot the reserve that the providers hold, against the requirement and any shortfall.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        snapshots : pandas.Index or sequence, optional
            The snapshots to show, such as ``n.snapshots[:168]``. By default all are shown, as
            means over blocks if there are more than 750.
        zone, scenario : str, optional
            Which one to show. By default the first.
        product : str, optional
            "up" or "down", or a named product as "up_fast" or just "fast". By default the first.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ChanceError
            If the report has no such snapshot, zone, product or scenario.

        Examples
        --------
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> ax = report.plot_reserve()
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['requirement', 'gas']
        """
        return plots.reserve(self._data.select(zone, product, scenario), snapshots, ax)

    def plot_distribution(
        self,
        snapshot: Hashable | None = None,
        ax: Axes | None = None,
        *,
        zone: str | None = None,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot one snapshot's net-load error, with its quantile and the reserve that is held.

        Parameters
        ----------
        snapshot : label, optional
            One of the report's snapshots. By default the one with the lowest confidence.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        zone, scenario : str, optional
            Which one to show. By default the first.
        product : str, optional
            "up" or "down", or a named product as "up_fast" or just "fast". By default the first.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ChanceError
            If the report has no such snapshot, zone, product or scenario, or if no uncertainty is
            declared.

        Examples
        --------
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> ax = report.plot_distribution()
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['covered: 95.00 %', 'not covered', 'held: 16.4 MW', '95 % quantile: 16.4 MW']
        """
        return plots.distribution(self._data.select(zone, product, scenario), snapshot, ax)

    def plot_demand_curve(
        self,
        snapshot: Hashable | None = None,
        ax: Axes | None = None,
        *,
        zone: str | None = None,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot what one more MW of reserve is worth in one snapshot, with what is held.

        At a reserve of ``r``, that is ``value_of_lost_load * P(error > r)``. The price of reserve
        lies above the curve where a confidence, a floor or a limit asks for more.

        Parameters
        ----------
        snapshot : label, optional
            One of the report's snapshots. By default the one with the lowest confidence.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        zone, scenario : str, optional
            Which one to show. By default the first.
        product : str, optional
            "up" or "down", or a named product as "up_fast" or just "fast". By default the first
            that has a `value_of_lost_load`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ChanceError
            If the product has no `value_of_lost_load`, or if the report has no such snapshot, zone,
            product or scenario.

        Examples
        --------
        The first MW is called half of the time, so it is worth half the value of lost load.

        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> reserves = pc.ChanceReserves(value_of_lost_load=1000)
        >>> ax = pc.optimize(n, reserves, log_to_console=False).plot_demand_curve()
        >>> round(ax.lines[0].get_ydata()[0])
        500
        """
        product = plots.priced_product(self._data) if product is None else product
        return plots.demand_curve(self._data.select(zone, product, scenario), snapshot, ax)

    def plot_map(
        self,
        snapshot: Hashable | None = None,
        ax: Axes | None = None,
        *,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Map the reserve at each bus, its price, and the bottlenecks, with PyPSA's `n.plot.map`.

        A bus's size shows the reserve that it holds, and its colour the price. With `line_limits`,
        bottlenecks are red, and wider where they are more likely to bind. Buses stand at the `x`
        and `y` that they had when the report was made. Without those, the layout is schematic.

        Parameters
        ----------
        snapshot : label, optional
            One of the report's snapshots. By default the weighted mean of all is shown.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        product : str, optional
            "up" or "down", or a named product as "up_fast" or just "fast". By default the first.
        scenario : str, optional
            Which one to show. By default the first.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ChanceError
            If the report has no such snapshot, product or scenario.

        Examples
        --------
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", ["coast", "city"], x=[0, 1])
        >>> _ = n.add("Line", "line", bus0="coast", bus1="city", x=0.1, s_nom=200)
        >>> _ = n.add("Load", "town", bus="city", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="coast", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> reserves = pc.ChanceReserves(0.95, line_limits=True)
        >>> ax = pc.optimize(n, reserves, log_to_console=False).plot_map()
        >>> print(ax.get_legend().get_texts()[0].get_text())
        reserve held, by size
        largest: 16.4 MW
        """
        return grid_map.draw(self._data.select(None, product, scenario), snapshot, ax)
