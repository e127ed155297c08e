"""Small networks whose right answers can be worked out by hand."""

import pickle
from functools import cache

import pandas as pd
import pypsa
from scipy.stats import norm

import pypsa_chance as pc

NEEDED = 10 * norm.ppf(0.95)  # 16.449 MW
HOOK = pc.ChanceReserves(0.95)
SOLVER = pypsa.options.params.optimize.solver_name
EXACT = {"highs": {"mip_rel_gap": 0, "mip_abs_gap": 1e-7}, "gurobi": {"MIPGap": 0}}.get(SOLVER, {})


@cache
def _pickled_network(hours):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    return pickle.dumps(n)


def network(hours=1):
    """An empty network. Unpickling one takes a sixth of the time that PyPSA needs to make one."""
    return pickle.loads(_pickled_network(hours))


def town(hours=1, load=100.0, std=10.0, weighting=1.0):
    """One bus with a load whose error is normal."""
    n = network(hours)
    n.snapshot_weightings = n.snapshot_weightings * weighting
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=pd.Series(load, index=n.snapshots))
    if std is not None:
        pc.set_uncertainty(n, "Load", "town", pc.Normal(std=std))
    return n


def plant(n, name, p_nom, marginal_cost=10.0, provides=None, bus="grid", **attributes):
    """Add a generator; `provides` holds the arguments of `set_providers`."""
    n.add("Generator", name, bus=bus, p_nom=p_nom, marginal_cost=marginal_cost, **attributes)
    if provides is not None:
        pc.set_providers(n, "Generator", name, **provides)
    return n


def store_with_links(n, mwh, mw, stored, into=1.0, out_of=1.0, **attributes):
    """A battery as a Store with a charger and a discharger of `mw` at the grid."""
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=mwh, e_initial=stored, **attributes)
    n.add("Link", "charger", bus0="grid", bus1="cells", p_nom=mw, efficiency=into)
    n.add("Link", "discharger", bus0="cells", bus1="grid", p_nom=mw / out_of, efficiency=out_of)
    return n


def bare(n, hook=HOOK, **options):
    """Solve through PyPSA with the hook alone."""
    options = {"include_objective_constant": False, "log_to_console": False} | options
    return n.optimize(extra_functionality=hook, **options)


def most_held(n, direction="up", **options):
    """The most reserve that the providers can hold, asked for by a soft, huge floor."""
    wanted = pc.ChanceReserves(None, direction, floor=1e4, shortfall_cost=1e4, **options)
    found = pc.optimize(n, wanted, prices=False)
    return found.table["held"].to_numpy()
