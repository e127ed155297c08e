"""The same declarations for each of PyPSA's example networks."""

import pypsa_chance as pc

EXAMPLES = ["ac-dc-meshed", "storage-hvdc", "scigrid-de", "model-energy", "stochastic-network"]
VARIABLE = ["wind", "solar", "Wind Onshore", "Wind Offshore", "Solar"]
THERMAL = ["gas", "lignite", "Gas", "Hard Coal", "Brown Coal", "Oil", "Nuclear"]
RESERVE_COST = 4.0


def with_carrier(n, carriers):
    return n.generators.index[n.generators["carrier"].isin(carriers)]


def declare(n, scale=1.0):
    """5 % on loads, 0.08 per unit on wind and solar, times `scale`; plants and storage provide."""
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(relative_std=0.05 * scale))
    pc.set_uncertainty(n, "Generator", with_carrier(n, VARIABLE), pc.Beta(std_pu=0.08 * scale))
    if len(thermal := with_carrier(n, THERMAL)):
        pc.set_providers(n, "Generator", thermal, cost=RESERVE_COST)
    pc.set_providers(n, "StorageUnit", n.storage_units.index)
    if "turbine" in n.links.index:
        pc.set_providers(n, "Link", "turbine", cost=RESERVE_COST)
    return n
