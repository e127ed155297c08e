"""Networks for the tests of `simulate`."""

import numpy as np
import pandas as pd
from cases import network

import pypsa_chance as pc

LOST_LOAD = 1000.0


def town(load, **generators):
    """One bus with an hourly load, and generators by name with their attributes."""
    n = network(len(load))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=list(map(float, load)))
    for name, attributes in generators.items():
        n.add("Generator", name, bus="grid", **attributes)
    return n


def run(n, reserves=None, value_of_lost_load=LOST_LOAD, real=None, **options):
    """Simulate with the forecast of the town's load, unless `real` has another."""
    actual = pd.DataFrame({"town": n.loads_t.p_set["town"], **(real or {})}, n.snapshots)
    return pc.simulate(n, reserves, actual, value_of_lost_load=value_of_lost_load, **options)


def everything(seed=0, hours=36):
    """A ring of three buses with every kind of asset, and real outcomes with large errors."""
    random = np.random.default_rng(seed)
    n = network(hours)
    day = np.sin(np.arange(hours) * np.pi / 12)
    n.add("Bus", ["a", "b", "c"])
    n.add("Bus", ["gas", "cells"], carrier=["gas", "battery"])
    n.add("Line", ["ab", "bc", "ca"], bus0=[*"abc"], bus1=[*"bca"], x=[1, 2, 1], s_nom=[45, 40, 50])
    n.add("Load", "town", bus="b", p_set=60 + 20 * day)
    n.add("Load", "works", bus="c", p_set=30)
    n.add("Generator", "wind", bus="c", p_nom=60, p_max_pu=random.uniform(0.2, 0.7, hours))
    roofs = day.clip(0) * 0.8
    n.add("Generator", "roofs", bus="b", p_nom=15, p_max_pu=roofs, p_min_pu=roofs)
    n.add("Generator", "coal", bus="a", p_nom=70, marginal_cost=20, efficiency=0.4,
          committable=True, p_min_pu=0.4, min_up_time=5, min_down_time=3, start_up_cost=300,
          ramp_limit_up=0.2, ramp_limit_down=0.2, ramp_limit_start_up=0.5,
          ramp_limit_shut_down=0.5, up_time_before=2)  # fmt: skip
    n.add("Generator", "engines", bus="b", p_nom=24, p_nom_mod=8, marginal_cost=90,
          committable=True, p_min_pu=0.3, min_up_time=2, stand_by_cost=20,
          up_time_before=0)  # fmt: skip
    n.add("Generator", "pipeline", bus="gas", p_nom=200, marginal_cost=25)
    n.add("Link", "turbine", bus0="gas", bus1="c", p_nom=80, efficiency=0.4, committable=True,
          p_min_pu=0.25, min_up_time=2, min_down_time=4, start_up_cost=100,
          up_time_before=0)  # fmt: skip
    n.add("StorageUnit", "lake", bus="a", p_nom=10, max_hours=4, inflow=2, standing_loss=0.01,
          efficiency_store=0.8, efficiency_dispatch=0.9, cyclic_state_of_charge=True)  # fmt: skip
    n.add("Store", "cells", bus="cells", e_nom=30, e_min_pu=0.1, e_initial=15)
    n.add("Link", ["charger", "discharger"], bus0=["b", "cells"], bus1=["cells", "b"], p_nom=12,
          efficiency=0.95)  # fmt: skip
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=5))
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=5))
    pc.set_providers(n, "Generator", ["coal", "wind"], cost=2)
    pc.set_providers(n, "Generator", "engines", cost=1, start_time=5)
    pc.set_providers(n, "Link", "turbine", cost=1, start_time=15)
    pc.set_providers(n, "Link", ["charger", "discharger"], consecutive_calls=2)
    pc.set_providers(n, "StorageUnit", "lake", duration=2)
    real = {
        "town": 60 + 20 * day + random.normal(0, 12, hours),
        "wind": (60 * n.generators_t.p_max_pu["wind"] + random.normal(0, 15, hours)).clip(0, 60),
        "roofs": 15 * roofs * random.uniform(0.3, 1.2, hours),
    }
    return n, pd.DataFrame(real, n.snapshots)


def with_outages(n, rate=0.15):
    pc.set_outages(n, "Generator", ["coal", "engines"], rate)
    pc.set_outages(n, "Link", ["turbine", "discharger"], rate)
    return n
