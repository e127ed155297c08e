"""Grids of two buses. Several stand side by side in one network, so that one solve serves all."""

from cases import plant

import pypsa_chance as pc

OVER_LINES = pc.ChanceReserves(0.95, line_limits=True)
DEAR = 50  # more than the 30 of fuel and the 1 of reserve that relieving the line costs


def pair(n, name, local=5.0, branch="Line", far=None, near=None, std=10.0, **attributes):
    """A cheap plant behind a full branch of 80 MW, and a dear one beside 100 MW of load.

    The load's bus, the load and the branch are all called `name`. `local` is the price of the near
    plant's reserve, or None if it holds none. `far` and `near` change the plants' attributes.
    """
    n.add("Bus", [f"{name} far", name])
    rated = {"p_nom": 80} if branch == "Link" else {"s_nom": 80, "x": 0.1}
    n.add(branch, name, **{"bus0": f"{name} far", "bus1": name} | rated | attributes)
    n.add("Load", name, bus=name, p_set=100)
    if std is not None:
        pc.set_uncertainty(n, "Load", name, pc.Normal(std=std))
    cheap = {"p_nom": 300, "marginal_cost": 10, "provides": {"cost": 1}}
    plant(n, f"{name} far", bus=f"{name} far", **cheap | (far or {}))
    provides = None if local is None else {"cost": local}
    dear = {"p_nom": 90, "marginal_cost": 40, "provides": provides}
    plant(n, f"{name} near", bus=name, **dear | (near or {}))
    return n


def held(n, name, direction="up"):
    """The reserve of the far and the near plant, in the first snapshot."""
    table = n.generators_t[f"reserve_{direction}"]
    return table.reindex(columns=[f"{name} far", f"{name} near"], fill_value=0).iloc[0].tolist()
