"""Islands with 100 MW of load, gas and a battery. Several stand side by side in one network."""

import numpy as np
from cases import plant

import pypsa_chance as pc

PERSISTENCE = 0.8
LASTING = pc.ChanceReserves(0.99, persistence=PERSISTENCE)
DRAWS = 60_000
# The solve aims at 99 % from its own draws. This allows for their noise and for that of ours.
ENOUGH = 0.9875


def island(n, name, gas=None):
    """The bus and the load are called `name`, and the plant "`name` gas"."""
    n.add("Bus", name)
    n.add("Load", name, bus=name, p_set=100)
    pc.set_uncertainty(n, "Load", name, pc.Normal(std=10))
    plant(n, f"{name} gas", 200, 30, {"cost": 5} | (gas or {}), bus=name)
    return n


def battery(n, name, bus=None, mw=30, mwh=60, marginal_cost=35, full=1.0, **attributes):
    """A lossless one. At a marginal cost above the gas's 30, a replay calls on it last."""
    n.add(
        "StorageUnit",
        name,
        bus=bus or name,
        **{"p_nom": mw, "max_hours": mwh / mw, "state_of_charge_initial": full * mwh} | attributes,
        marginal_cost=marginal_cost,
    )
    pc.set_providers(n, "StorageUnit", name, cost=0.5)
    return n


def errors(hours, seed=11):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((hours, DRAWS))
    for hour in range(1, hours):
        scores[hour] = PERSISTENCE * scores[hour - 1] + 0.6 * scores[hour]
    return 10 * scores


def coverage(gas, battery, mwh=60, mw=30, gas_first=True, replan=None):
    """The share of draws covered in each hour, for a battery that is scheduled to stay full."""
    drained, covered = np.zeros(DRAWS), []
    for hour, error in enumerate(errors(len(gas))):
        drained *= not (replan and hour % replan == 0)
        offered = np.minimum(battery[hour], mwh - drained)
        covered.append(np.mean(error <= gas[hour] + offered + 1e-6))
        drained += np.clip(error - gas[hour] * gas_first, 0, offered)
        drained = np.maximum(drained - np.clip(-error, 0, mw), 0)
    return np.array(covered)


def held(n, name):
    """The upward reserve of an island's gas and of its battery."""
    return n.generators_t.reserve_up[f"{name} gas"].values, n.storage_units_t.reserve_up[
        name
    ].values
