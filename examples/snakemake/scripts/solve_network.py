"""Solve one horizon, with the reserves of the config and a constraint of the workflow's own."""

import pandas as pd
import pypsa

import pypsa_chance as pc


def extra_functionality(n: pypsa.Network, snapshots: pd.Index) -> None:
    """A battery's inverter has one size, measured at the grid."""
    links = n.links[n.links.p_nom_extendable]
    chargers = links.index[links.carrier == "battery charger"]
    dischargers = chargers.str.replace("charger", "discharger")
    p_nom = n.model["Link-p_nom"]
    delivered = p_nom.loc[dischargers] * links.efficiency[dischargers]
    n.model.add_constraints(
        p_nom.loc[chargers] - delivered.assign_coords(name=chargers) == 0, name="inverter"
    )


n = pypsa.Network(snakemake.input.network)
report = pc.optimize(
    n,
    pc.from_config(n, snakemake.params.chance),
    extra_functionality=extra_functionality,
    solver_name=snakemake.params.solver["name"],
    solver_options=snakemake.params.solver["options"],
    log_fn=snakemake.log.solver,
)
print(report)
# Assigning to `n.meta` would drop the record of the solve, which a later report needs.
n.meta.update(snakemake.config, wildcards=dict(snakemake.wildcards))
n.export_to_netcdf(snakemake.output.network)
