"""The paper's case: the ORNL DECC microgrid. Its hourly inputs are a stand-in."""

from __future__ import annotations

import dataclasses

from pypsa_chance.microgrid.build import to_network
from pypsa_chance.microgrid.read import decc_folder, read_microgrid
from pypsa_chance.model.hook import ChanceReserves
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.parameters import Parameter

__all__ = ["network", "reserves"]

STEP = 0.0025  # MW; the paper's 2.5 kW


def network(load_std: float = 0.1) -> Network:
    """Build the DECC microgrid for one day, with its uncertainty and providers declared.

    It has three microturbines, 60 kW of wind, 120 kW of PV and a battery of 160 kWh, as in
    section VI of the paper, which prints no hourly load, wind or sun. Summer statistics of the
    island of Ouessant stand in for them, so costs differ from the paper's.

    Parameters
    ----------
    load_std : float, default 0.1
        The standard deviation of the load, as a share of each hour's mean.

    Returns
    -------
    pypsa.Network
        A new network in MW and $, whose snapshots are the hours 0 to 23.

    Raises
    ------
    ChanceError
        If `load_std` is negative or not a number.

    See Also
    --------
    import_microgrid : The same for a microgrid of your own.

    References
    ----------
    Y. Li, Z. Yang, G. Li, D. Zhao and W. Tian, "Optimal Scheduling of an Isolated Microgrid with
    Battery Storage Considering Load and Renewable Generation Uncertainties", arXiv 1808.05691.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> n = pc.decc.network()
    >>> n.generators.loc[["MT1", "MT2", "MT3"], "p_nom"].tolist()
    [0.03, 0.03, 0.065]
    """
    return to_network(dataclasses.replace(read_microgrid(decc_folder()), load_std=load_std))


def reserves(
    confidence: Parameter, step: float = STEP, formulation: str = "indicator", joint: bool = False
) -> ChanceReserves:
    """Ask for upward reserve under the paper's conventions.

    Each source is rounded to the nearest multiple of `step` (equation 14 of arXiv 1808.05691),
    and the battery's reserve is limited as in its equation 25. The confidence reached can
    therefore be lower than the one asked for; the report states the true one. For a study of your
    own use `ChanceReserves`, which rounds to the safe side.

    Parameters
    ----------
    confidence : float, pandas.Series or pandas.DataFrame
        The probability that the reserve covers an hour's net-load error: above 0, at most 1.
    step : float, default 0.0025
        The distance between the levels to which each source is rounded, in MW.
    formulation : {"indicator", "big-m", "quantile"}, default "indicator"
        How the chance constraint is written. "big-m" is the paper's equations 30 to 32. All three
        have the same optimum.
    joint : bool, default False
        Whether the confidence is to hold for the whole day, with independent hours.

    Returns
    -------
    ChanceReserves
        To be passed to `optimize`.

    Raises
    ------
    ChanceError
        If an argument is out of its range.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> reserves = pc.decc.reserves(0.95)
    >>> report = pc.optimize(pc.decc.network(), reserves, prices=False, log_to_console=False)
    >>> round(report.cost)
    321
    """
    form = "product" if joint is True else joint
    return ChanceReserves(confidence, "up", formulation, step, form, convention="paper")
