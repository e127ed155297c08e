"""DECC: beside the same reserve written by hand, by formulation, and joint beside hourly."""

from statistics import median

import xarray as xr
from measure import SOLVE, quiet, show, timed

import pypsa_chance as pc

ROUNDS = 5
EXACT = SOLVE | {"mip_rel_gap": 1e-6}


def by_hand(megawatts):
    """Equations 24 to 26 in linopy, with the amount given."""

    def extra_functionality(n, snapshots):
        m, turbines = n.model, n.generators.index[n.generators["committable"]]
        reserve = m.add_variables(0, coords=[snapshots, turbines], name="Generator-reserve")
        battery = m.add_variables(0, coords=[snapshots], name="battery_reserve")
        p_nom = n.generators.loc[turbines, "p_nom"].to_xarray()
        p, status = m["Generator-p"].sel(name=turbines), m["Generator-status"].sel(name=turbines)
        m.add_constraints(p + reserve - p_nom * status <= 0, name="headroom")
        flow = m["Link-p"].sel(name="discharger", drop=True)
        m.add_constraints(0.9 * flow + battery <= 0.04, name="battery_power")
        start = (m["Store-e"] + m["Store-p"]).sum("name")
        m.add_constraints(0.9 * start - battery >= 0.9 * 0.032, name="battery_energy")
        m.add_constraints(reserve.sum("name") + battery >= xr.DataArray(megawatts), name="amount")
        m.objective = m.objective.expression + (40 * reserve).sum()

    return extra_functionality


def main():
    quiet()
    n = pc.decc.network()
    hooks = {
        name: pc.decc.reserves(0.95, formulation=name)
        for name in ("quantile", "indicator", "big-m")
    }
    hooks["hand"] = by_hand(pc.requirement(n, 0.95, step=0.0025, convention="paper"))
    hooks["joint"] = pc.decc.reserves(0.95, joint=True)
    whole, solver, costs = {name: [] for name in hooks}, {name: [] for name in hooks}, {}
    for _ in range(ROUNDS):
        for name, hook in hooks.items():
            n = pc.decc.network()
            with timed(whole[name]):
                n.optimize(extra_functionality=hook, **EXACT)
            solver[name].append(n.model.solver_model.getRunTime())
            costs[name] = round(n.objective, 2)
    print("Costs:", costs)
    whole, solver = ({name: median(s) for name, s in times.items()} for times in (whole, solver))
    show("Whole solve, quantile, beside by hand", whole["quantile"], whole["hand"], "at most 1.15")
    show(
        "Whole solve, indicator, beside by hand", whole["indicator"], whole["hand"], "at most 1.15"
    )
    show("Solver time, big-m beside indicator", solver["big-m"], solver["indicator"], "at least 10")
    show("Whole solve, joint beside hourly", whole["joint"], whole["indicator"], "at most 2")


if __name__ == "__main__":
    main()
