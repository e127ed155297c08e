"""Loss-of-load expectation and expected unserved energy of a fleet, with no solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import Unit, chance, column, count, label, number
from pypsa_chance.errors import ChanceError, each_warning_once, listing, warn
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.uncertainty import WITH_OUTAGES, declared_uncertainty
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.sizing.capacity import IMPORTS, PLANTS, STORAGE, ZoneCapacity
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.sources.by_asset import ZoneSource

_VALUES_AT_ONCE, _MOST_ROWS_AT_ONCE = 1_000_000, 2000
_ROUNDING = 1e-12  # of the load, so that a capacity which just equals it serves it
_PLENTY = 1e12  # MW that stand for an infinite capacity
_ROWS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Adequacy:
    """How often, and by how much, a fleet falls short of its load. `adequacy` returns one.

    Attributes
    ----------
    shortfall_hours : float
        The loss-of-load expectation (LOLE) in hours, summed over the horizon and the zones.
    unserved_energy : float
        The expected unserved energy (EUE) in MWh, summed likewise.
    summary : pandas.DataFrame
        These two by zone, and by investment period if there are any. Snapshots count with their
        `generators` weighting, and scenarios with their probability.
    table : pandas.DataFrame
        A row for each snapshot: the forecast `load` and the `capacity` that counts in MW, the
        `shortfall_probability` (LOLP), and the `expected_unserved` energy in MWh. The index gains
        `zone` and `scenario` where there are several.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=60)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=100)
    >>> pc.set_outages(n, "Generator", "gas", 0.1)
    >>> pc.adequacy(n).table.round(6).iloc[0].tolist()
    [60.0, 100.0, 0.1, 6.0]
    """

    shortfall_hours: float
    unserved_energy: float
    summary: pd.DataFrame
    table: pd.DataFrame
    _snapshots: int
    _counted: Mapping[str, tuple[float, float]]  # by kind: the share, and the peak of the whole

    def __repr__(self) -> str:
        return str(_document(self))

    def _repr_html_(self) -> str:
        return _document(self).fragment()


def adequacy(n: Network, *, storage: float = 0.0, imports: float = 0.0) -> Adequacy:
    """Work out the loss-of-load expectation and the expected unserved energy of a fleet.

    This builds no model, and needs no providers. In each zone and snapshot it compares the load
    with all capacity, under the declared outages and forecast errors. Each zone is a copper plate.
    Every Generator counts with `p_max_pu` times its capacity, or its `p_set`, unless it stands for
    load shedding. A Link from a bus with fuel counts like one, as if the fuel never ran out.

    Parameters
    ----------
    n : pypsa.Network
        A network with declared outages or other uncertainty. Extendable assets count at their
        `p_nom_opt`, so they need a solved network.
    storage : float, default 0
        The share of the discharging power that counts, of StorageUnits and of Links from Stores.
        Stored energy is not followed, so 1 means that it never runs out.
    imports : float, default 0
        The share that counts of the capacity of the lines and Links into a zone. The neighbour is
        not looked at, so 1 means that it always has the power.

    Returns
    -------
    Adequacy
        The two totals, and tables by zone and by snapshot.

    Raises
    ------
    ChanceError
        If nothing is declared uncertain, a share is not from 0 to 1, an asset that counts is not
        yet built, or a zone has a Process or a Link with a piecewise efficiency.

    Notes
    -----
    With the margin M of capacity over load, the net-load error E and the weighting w,
    LOLE = sum of w P(E > M) and EUE = sum of w E[max(E - M, 0)]. With storage or imports, the true
    figures lie between those for the shares 0 and 1.

    Examples
    --------
    Two units of 50 MW serve 60 MW. With a probability of 0.18 one is out, and with 0.01 both are.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network(snapshots=range(100))
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=60)
    >>> _ = n.add("Generator", ["one", "two"], bus="grid", p_nom=50)
    >>> pc.set_outages(n, "Generator", ["one", "two"], 0.1)
    >>> found = pc.adequacy(n)
    >>> round(found.shortfall_hours, 6), round(found.unserved_energy, 6)
    (19.0, 240.0)
    """
    shares = {PLANTS: 1.0, STORAGE: storage, IMPORTS: imports}
    for option, share in shares.items():
        if not (isinstance(share, Real) and 0 <= share <= 1):
            raise ChanceError(f"`{option}` must be a share from 0 to 1, not {share!r}.")
    arrays = NetworkArrays(n)
    with each_warning_once():
        declared = declared_uncertainty(arrays)
        if not declared:
            raise ChanceError(
                "No uncertainty is declared on this network, so there is no risk to work out. Call "
                "set_outages, set_uncertainty or set_history first."
            )
        zones = read_zones(arrays, declared)
        _warn_of_loads_left_out(arrays, zones)
        uncertain = [name for d in declared if d.component == "Generator" for name in d.names]
        found = ZoneCapacity(arrays, zones, pd.Index(uncertain, dtype=object))
        if unbuilt := [name for kind in shares if shares[kind] for name in found.unbuilt[kind]]:
            raise ChanceError(
                f"{listing(dict.fromkeys(unbuilt))} is extendable, and has no capacity until it "
                "is built. Solve the network, or fix the capacity."
            )
        capacity = sum(per_kind * shares[k] for k, per_kind in found.supply.items() if shares[k])
        margin = np.minimum(capacity - found.load + _ROUNDING * np.abs(found.load), _PLENTY)
        sources = sum(len(each.names) for each in declared)
        size = min(_VALUES_AT_ONCE // sources, _MOST_ROWS_AT_ONCE) // arrays.scenario_count
        miss, unserved = np.empty((2, *margin.shape))
        for start in range(0, len(arrays.snapshots), max(size, 1)):
            part = NetworkArrays(n, arrays.snapshots[start : start + max(size, 1)])
            net_load, rows = NetLoad(part, zones, declared).as_built(), part.rows_in_network
            for z in range(len(zones)):
                counted = [_as_counted(each, found, shares) for each in net_load.parts(z)]
                error = error_distribution(net_load.sources_of(counted, "up"))
                miss[rows, z] = error.survival(margin[rows, z])
                unserved[rows, z] = error.expected_excess(margin[rows, z])
    unserved *= arrays.weighting("generators")[:, None]
    summary = _summary(arrays, zones, miss * arrays.weighting("generators")[:, None], unserved)
    columns = {
        "load": found.load,
        "capacity": np.asarray(capacity),
        "shortfall_probability": miss,
        "expected_unserved": unserved,
    }
    peaks = {kind: float(found.supply[kind].sum(axis=1).max()) for kind in (STORAGE, IMPORTS)}
    return Adequacy(
        shortfall_hours=float(summary["shortfall_hours"].sum()),
        unserved_energy=float(summary["unserved_energy"].sum()),
        summary=summary,
        table=pd.DataFrame(
            {name: values.T.ravel() for name, values in columns.items()},
            index=arrays.index(zone=zones.names),
        ),
        _snapshots=len(arrays.snapshots),
        _counted={kind: (shares[kind], peak) for kind, peak in peaks.items() if peak},
    )


def _as_counted(part: ZoneSource, found: ZoneCapacity, shares: Mapping[str, float]) -> ZoneSource:
    """An asset can lose only the share of it that counts. Load shedding has none."""
    if part.component not in WITH_OUTAGES:
        return part
    kinds = found.kinds[part.component, part.port].reindex(part.names)
    weight = part.block.weight * kinds.map(shares).fillna(0).to_numpy(float)
    return replace(part, block=replace(part.block, weight=weight))


def _warn_of_loads_left_out(arrays: NetworkArrays, zones: Zones) -> None:
    buses = arrays.labels("Load", "bus")
    is_left_out = (zones.in_any & (zones.of_bus < 0))[buses].to_numpy()
    if is_left_out.any():
        warn(
            f"Load {listing(buses.index[is_left_out])} is in a zone in which nothing is declared, "
            "and is left out. Declare that zone's outages, with a rate of 0 if it has none."
        )


def _summary(
    arrays: NetworkArrays, zones: Zones, hours: np.ndarray, energy: np.ndarray
) -> pd.DataFrame:
    periods, period = np.unique(arrays.period, return_inverse=True)
    index = pd.MultiIndex.from_product([zones.names, periods], names=["zone", "period"])
    return pd.DataFrame(
        {
            name: sum_by(values.T * arrays.probability, period, len(periods)).ravel()
            for name, values in (("shortfall_hours", hours), ("unserved_energy", energy))
        },
        index=index if arrays.has_periods else index.droplevel("period"),
    )


def _document(found: Adequacy) -> Document:
    unit, risk = Unit.for_peak(found.table["load"].max()), found.table["shortfall_probability"]
    document = Document(f"Adequacy: {count(found._snapshots, 'snapshot')}")
    summed = ", summed over the zones" * (found.summary.index.get_level_values(0).nunique() > 1)
    document.finding("Loss of load", f"{number(found.shortfall_hours, 4)} hours expected{summed}")
    document.finding("Expected unserved", unit.energy(found.unserved_energy))
    if risk.any():
        document.finding("Highest risk", f"{chance(risk.max())} at {label(risk.idxmax())}")
    assumed = {STORAGE: "it never ran out", IMPORTS: "the other side always had the power"}
    for kind, (share, peak) in found._counted.items():
        text = f"{unit.power(peak)}, not counted; see `{kind}=`"
        if share:
            text = f"{number(100 * share)} % of {unit.power(peak)} counted, as if {assumed[kind]}"
        document.finding(kind.capitalize(), text)
    document.finding("Not checked", "lines inside a zone; fuel, ramps and commitment")
    if len(found.summary) > 1:
        shown = found.summary.nlargest(_ROWS_SHOWN, "shortfall_hours")
        cut = f": the {len(shown)} least reliable" * (len(shown) < len(found.summary))
        document.heading(f"Zones{cut}")
        cells = {
            "hours": column(shown["shortfall_hours"]),
            f"unserved {unit.name}h": unit.column(shown["unserved_energy"]),
        }
        zones = found.summary.index.get_level_values(0)
        document.table(pd.DataFrame(cells, index=shown.index), {"zone": zones})
    return document
