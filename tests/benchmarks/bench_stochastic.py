"""Realised cost and time on DECC, beside two-stage stochastic commitment on 30 scenarios.

Each method hands over its commitment and nothing else. One causal operator then runs each
commitment through the same fresh days.
"""

import statistics
from contextlib import contextmanager
from unittest import mock

import decc_operator
import highspy
import numpy as np
import pandas as pd
from decc_operator import BATTERY, TURBINES, Outlook, operate
from measure import SOLVE, quiet, timed
from scipy import stats

import pypsa_chance as pc
from pypsa_chance.microgrid.build import BUS, KW
from pypsa_chance.probability.convolution.sampling import sample_errors
from pypsa_chance.sizing.system import ReserveSystem

VALUE_OF_LOST_LOAD, PERSISTENCE, GAP = 5.0, 0.8, 1e-3  # $/kWh; hour to hour; for every MILP
SCENARIOS, SCENARIO_SEEDS = 30, range(1, 11)
TRAINING_DAYS, TRAINING_SEED = 400_000, 100  # from which the operator learns
FRESH_DAYS, FRESH_SEED = 50_000, 200
TIMED_AFTER = (2, 5, 8)  # ours, after these samples, so that both meet the same load on the machine
# The first is the one to be judged. One more running turbine costs 0.055 $ per kW and hour, which
# pays at this value of lost load while the risk is above about 1 %.
OURS = {
    "99 %, persistence": pc.ChanceReserves(0.99, persistence=PERSISTENCE),
    "99 %": pc.ChanceReserves(0.99),
    "value of lost load": pc.ChanceReserves(value_of_lost_load=VALUE_OF_LOST_LOAD / KW),
    "the paper's 95 %": pc.decc.reserves(0.95),
    "no reserve": pc.ChanceReserves(floor=0),
}


def draw_net_load(days, seed):
    """Load less wind and PV in kW, as (days, hours)."""
    n = pc.decc.network()
    renewables = n.generators_t.p_max_pu[["wind", "pv"]] @ n.generators["p_nom"][["wind", "pv"]]
    sources = ReserveSystem(n, None).net_load.sources(0, "up")
    errors = sample_errors(sources, days, np.random.default_rng(seed), PERSISTENCE)
    return ((n.loads_t.p_set["load"] - renewables).to_numpy() + errors) / KW


@contextmanager
def clocked():
    """Yield a dict that gets the block's CPU time, and the part of it that is spent in HiGHS."""
    times, whole, solves, run = {}, [], [], highspy.Highs.run

    def timed_run(highs):
        with timed(solves):
            return run(highs)

    with mock.patch.object(highspy.Highs, "run", timed_run), timed(whole):
        yield times
    times.update({"seconds": whole[0], "in HiGHS": sum(solves), "solves": len(solves)})


def commit_by_reserves(reserves):
    """The commitment, and the CPU time that it takes."""
    n = pc.decc.network()
    # The operator uses all headroom for free, and the rival pays for none.
    pc.set_providers(n, "Generator", TURBINES.index, cost=0)
    with clocked() as times:
        pc.optimize(n, reserves, prices=False, mip_rel_gap=GAP)
    return n.generators_t.status[TURBINES.index].round(), times


def commit_by_scenarios(net_load):
    """The commitment, the CPU time that it takes, and the cost that the model expects."""
    n = pc.decc.network()
    n.remove("Generator", ["wind", "pv"])  # They are in the net load.
    n.add("Generator", "shedding", bus=BUS, p_nom=1, marginal_cost=VALUE_OF_LOST_LOAD / KW)
    n.stores_t.e_set = n.stores_t.e_set.drop(columns="battery")
    names = [f"day {day}" for day in range(len(net_load))]
    with clocked() as times:
        n.set_scenarios(dict.fromkeys(names, 1 / len(names)))
        n.loads_t.p_set.loc[:, [(name, "load") for name in names]] = net_load.T * KW
        outcome = n.optimize(extra_functionality=make_two_stage, mip_rel_gap=GAP, **SOLVE)
    assert outcome == ("ok", "optimal"), outcome
    first, *others = (n.generators_t.status[name][TURBINES.index].round() for name in names)
    assert all(first.equals(other) for other in others), "The commitment is not first-stage."
    return first, times, n.objective


def make_two_stage(n, snapshots):
    model, weights = n.model, n.scenario_weightings["weight"].to_xarray()
    # PyPSA gives each scenario its own commitment. Tying starts and stops too helps its presolve.
    for name in "status", "start_up", "shut_down":
        own = model[f"Generator-{name}"]
        shared = model.add_variables(0, 1, [snapshots, own.indexes["name"]], name=f"shared-{name}")
        model.add_constraints(own - shared == 0, name=f"first-stage-{name}")
    # The level at midnight is settled as the operator settles it.
    closing = model["Store-e"].sel(name="battery", snapshot=snapshots[-1], drop=True)
    below, above = (
        model.add_variables(0, coords=[n.scenarios], name=k) for k in ("below", "above")
    )
    model.add_constraints(closing + below - above == BATTERY.initial_kwh * KW, name="closing")
    settled = decc_operator.BELOW_COST / KW * below + decc_operator.ABOVE_COST / KW * above
    model.objective += (settled * weights).sum()


def check_operator(status, net_load, objective):
    """With foresight of the rival's own scenarios, the operator must find the rival's cost."""
    cost = operate(status, net_load, Outlook.foreseen(net_load), VALUE_OF_LOST_LOAD)[0].mean()
    assert abs(cost / objective - 1) < 2 * GAP, (cost, objective)
    return abs(cost / objective - 1)


def margin(values):
    """Half the 95 % interval of the mean of (samples of scenarios, days), from both sources."""
    samples, days = values.shape
    variance = values.mean(axis=0).var(ddof=1) / days
    if samples == 1:
        return stats.norm.ppf(0.975) * variance**0.5
    variance += values.mean(axis=1).var(ddof=1) / samples
    return stats.t.ppf(0.975, samples - 1) * variance**0.5


def figures(statuses, cost, lost, times):
    return {
        "turbine hours": np.mean([status.to_numpy().sum() for status in statuses]),
        "cost": cost.mean(),
        "cost +-": margin(cost),
        "kWh lost": lost.mean(),
        "kWh +-": margin(lost),
        **{key: statistics.median(each[key] for each in times) for key in times[0]},
    }


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.3f}'.format)}", flush=True)


def main():
    quiet()
    outlook = Outlook.learnt(draw_net_load(TRAINING_DAYS, TRAINING_SEED))
    fresh = draw_net_load(FRESH_DAYS, FRESH_SEED)
    commit_by_scenarios(draw_net_load(2, 0))  # The first solve of a process also pays for imports.

    known = {}

    def realised(status):
        """The cost and the kWh lost, each as (1, days)."""
        if (key := tuple(status.to_numpy().ravel())) not in known:
            known[key] = np.array(operate(status, fresh, outlook, VALUE_OF_LOST_LOAD))[:, None]
        return known[key]

    samples, statuses, rival_times, ours = {}, [], [], {name: [] for name in OURS}
    for seed in SCENARIO_SEEDS:
        scenarios = draw_net_load(SCENARIOS, seed)
        status, times, objective = commit_by_scenarios(scenarios)
        statuses.append(status)
        rival_times.append(times)
        samples[seed] = figures([status], *realised(status), [times]) | {
            "cost expected": objective,
            "check %": 100 * check_operator(status, scenarios, objective),
        }
        if seed in TIMED_AFTER:
            for name, reserves in OURS.items():
                ours[name].append(commit_by_reserves(reserves))
    show(f"The rival, by sample of {SCENARIOS} scenarios", samples)

    rival_cost, rival_lost = np.concatenate([realised(status) for status in statuses], axis=1)
    rival = figures(statuses, rival_cost, rival_lost, rival_times)
    rows = {"stochastic": rival}
    for name, runs in ours.items():
        (status, *_), times = zip(*runs, strict=True)
        cost, lost = realised(status)
        own = figures([status], cost, lost, times)
        rows[name] = own | {
            "dearer %": 100 * (cost.mean() / rival["cost"] - 1),
            "% +-": 100 * margin(cost - rival_cost) / rival["cost"],
            "samples beaten": (cost.mean() < rival_cost.mean(axis=1)).sum(),
            "time ratio": own["seconds"] / rival["seconds"],
        }
    show(f"On {FRESH_DAYS:,} fresh days (aim: at most 1 % dearer, in 0.2 of the time)", rows)


if __name__ == "__main__":
    main()
