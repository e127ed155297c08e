"""A five-country investment study with correlated errors, beside a hand-written percentage rule."""

import argparse
from pathlib import Path

import xarray as xr
from five_countries import five_countries, tie_capacities
from measure import SOLVE, apart, quiet, show, timed

import pypsa_chance as pc

# PyPSA-Eur's default settings for HiGHS.
BARRIER = {
    "threads": 1,
    "solver": "ipm",
    "run_crossover": "off",
    "small_matrix_value": 1e-6,
    "large_matrix_value": 1e9,
    "primal_feasibility_tolerance": 1e-5,
    "dual_feasibility_tolerance": 1e-5,
    "ipm_optimality_tolerance": 1e-4,
    "parallel": "on",
    "random_seed": 123,
}
OPTIONS = SOLVE | {"solver_options": BARRIER, "io_api": "direct"}
WIND, SOLAR = ["onwind", "offwind-ac"], ["solar", "solar rooftop"]
PLANTS, FROM_STORES = ["OCGT", "CCGT", "oil"], ["battery discharger", "H2 Fuel Cell"]
CONSUMERS = ["battery charger", "H2 Electrolysis"]
PLANT_COST, STORAGE_COST = 4.0, 0.5
OF_LOAD, OF_RENEWABLES = 0.03, 0.05


def named(table, carriers):
    return table.index[table.carrier.isin(carriers)]


def percentage_rule(n, snapshots):
    """Each country holds 3 % of its load and 5 % of its wind and sun, for an hour."""
    tie_capacities(n, snapshots)
    m, links, units = n.model, n.links, n.storage_units

    def country(buses):
        return xr.DataArray(buses.map(n.buses.country).rename("country").rename_axis("name"))

    def reserve(name, names):
        return m.add_variables(0, coords=[snapshots, names.rename("name")], name=name)

    sources, consumers = named(links, PLANTS + FROM_STORES), named(links, CONSUMERS)
    more, less = reserve("more", sources), reserve("less", consumers)
    stored, flow = reserve("stored", units.index), m["Link-p"]
    fuel = more / links.efficiency[sources]
    built, fixed = (sources[links.p_nom_extendable[sources] == each] for each in (True, False))
    m.add_constraints(flow.loc[:, built] + fuel.loc[:, built] <= m["Link-p_nom"].loc[built])
    m.add_constraints(flow.loc[:, fixed] + fuel.loc[:, fixed] <= xr.DataArray(links.p_nom[fixed]))
    m.add_constraints(less <= flow.loc[:, consumers])
    draining = named(links, FROM_STORES)
    stores = n.stores.reset_index().set_index("bus")["name"][links.bus0[draining]]
    level = m["Store-e"].loc[:, stores.values].assign_coords(name=draining.values)
    m.add_constraints(fuel.loc[:, draining] <= level)
    output = m["StorageUnit-p_dispatch"] - m["StorageUnit-p_store"]
    m.add_constraints(output + stored <= xr.DataArray(units.p_nom))
    m.add_constraints(stored / units.efficiency_dispatch <= m["StorageUnit-state_of_charge"])

    held = more.groupby(country(links.bus1[sources])).sum()
    held += less.groupby(country(links.bus0[consumers])).sum()
    held = held.add(stored.groupby(country(units.bus)).sum(), join="left")
    plants, loads = named(n.generators, WIND + SOLAR), named(n.loads, ["electricity"])
    potential = m["Generator-p_nom"].loc[plants] * xr.DataArray(n.generators_t.p_max_pu[plants])
    potential = potential.groupby(country(n.generators.bus[plants])).sum()
    load = xr.DataArray(n.loads_t.p_set[loads]).groupby(country(n.loads.bus[loads])).sum()
    m.add_constraints(held - OF_RENEWABLES * potential >= OF_LOAD * load)
    hours = xr.DataArray(n.snapshot_weightings.objective)
    price = links.carrier[sources].isin(PLANTS).map({True: PLANT_COST, False: STORAGE_COST})
    m.objective += (more * price * hours).sum()
    m.objective += STORAGE_COST * ((less * hours).sum() + (stored * hours).sum())


def declare(n):
    pc.set_zones(n, "country")
    pc.set_uncertainty(n, "Load", named(n.loads, ["electricity"]), pc.Normal(relative_std=0.02))
    for carriers, deviation in (WIND, 0.06), (SOLAR, 0.04):
        pc.set_uncertainty(n, "Generator", named(n.generators, carriers), pc.Beta(deviation))
        pc.set_correlation(n, "Generator", named(n.generators, carriers), 0.7)
    pc.set_providers(n, "Link", named(n.links, PLANTS), cost=PLANT_COST)
    pc.set_providers(n, "Link", named(n.links, FROM_STORES + CONSUMERS), cost=STORAGE_COST)
    pc.set_providers(n, "StorageUnit", n.storage_units.index, cost=STORAGE_COST)


def by_hand(folder, snapshots):
    n, seconds = five_countries(folder, snapshots), []
    with timed(seconds):
        n.optimize(extra_functionality=percentage_rule, **OPTIONS)
    print(f"By hand: cost {n.objective:.5g} ({n.model.termination_condition})")
    return seconds[0]


def ours(folder, snapshots):
    """The time includes the declarations, the sizing, every solve, the check and the report."""
    n, seconds = five_countries(folder, snapshots), []
    with timed(seconds):
        declare(n)
        reserves = pc.ChanceReserves(0.99)
        found = pc.optimize(n, reserves, extra_functionality=tie_capacities, **OPTIONS)
    print(f"Ours: cost {found.cost:.5g}, lowest confidence {found.table['confidence'].min():.5f}")
    print(*[note for note in found.notes if "found together" in note])
    return seconds[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--snapshots", type=int, nargs="+", default=[800, 2920])
    given = parser.parse_args()
    quiet()
    for snapshots in given.snapshots:
        theirs, own = (apart(work, given.data, snapshots) for work in (by_hand, ours))
        show(f"{snapshots} snapshots, time", own[0], theirs[0], "at most 2")
        show(f"{snapshots} snapshots, peak memory", own[1], theirs[1], "at most 1.5", "MB")


if __name__ == "__main__":
    main()
