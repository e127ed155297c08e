import dataclasses

import numpy as np
import pandas as pd
import pytest

import pypsa_chance as pc
from pypsa_chance.microgrid.read import decc_folder, read_microgrid
from pypsa_chance.studies.paper.swarm import Run, Settings, run_swarm, run_table, sampled_reserve
from pypsa_chance.studies.paper.swarm_check import ScheduleChecker
from pypsa_chance.studies.paper.swarm_schedule import Scheduler

OPTIMUM = 320.55  # at 95 %, from a separate implementation of the paper's MILP


@pytest.fixture(scope="module")
def grid():
    return read_microgrid(decc_folder())


@pytest.fixture(scope="module")
def checker(grid):
    return ScheduleChecker(grid)


@pytest.fixture(scope="module")
def requirement():
    return pc.requirement(pc.decc.network(), 0.95, step=0.0025, convention="paper").to_numpy()


@pytest.fixture(scope="module")
def scheduler(grid, checker, requirement):
    return Scheduler(grid, checker.net_load * 1e3, requirement * 1e3)


@pytest.fixture(scope="module")
def runs(grid, requirement):
    return run_swarm(grid, 0.95, Settings(runs=3), requirement)


@pytest.mark.parametrize(("confidence", "expected"), [(0.9, 450), (0.901, 451), (1, 500)])
def test_reserve_is_the_least_that_covers_the_share_of_draws(confidence, expected):
    draws = np.random.default_rng(0).permutation(np.arange(1.0, 501))
    found = sampled_reserve(np.column_stack([draws, -draws]), confidence)
    assert found.tolist() == [expected, 0]


def test_two_hours_priced_by_hand(grid):
    # Charging 10 kW stores 9 kWh, so the repair delivers 8.1 kW in the last hour.
    found = Scheduler(grid, np.array([50.0, 80.0]), np.array([20.0, 41.9])).schedule(
        np.array([-10.0, -40.0])
    )
    assert found.discharge == pytest.approx([0, 8.1])
    assert found.battery_reserve == pytest.approx([20, 31.9])
    assert found.output[:, 2] == pytest.approx([60, 65])
    first = 3.5 + 1.0 + 60 * 0.26 - 10 * 0.3
    second = 1.0 + 65 * 0.26 + 1.6 + 1.2 + 6.9 * 0.35 + 10 * 0.04 + 8.1 * 0.5
    assert found.cost == pytest.approx(first + second)


def test_any_particle_becomes_a_schedule_that_the_check_accepts_at_the_same_cost(grid, checker):
    reserve = np.full(24, 45.0)  # enough that the evening peak fails with an empty battery
    scheduler = Scheduler(grid, checker.net_load * 1e3, reserve)
    particles = np.random.default_rng(1).uniform(-60, 40, (12, 24))
    particles[0], particles[1] = -100, 100
    feasible = 0
    for particle, cost in zip(particles, scheduler.costs(particles), strict=True):
        schedule = scheduler.schedule(particle)
        verdict = checker.verdict(schedule)
        assert verdict.faults == []
        assert schedule.is_feasible == (verdict.held * 1e3 >= reserve - 1e-6).all()
        if schedule.is_feasible:
            assert cost == pytest.approx(verdict.cost)
        else:
            assert cost > verdict.cost + 1000
        feasible += schedule.is_feasible
    assert 0 < feasible < len(particles)


@pytest.mark.parametrize(
    ("field", "change", "fault"),
    [
        ("dump", 1, "balance"),
        ("running", -1, "generator limits"),
        ("turbine_reserve", 70, "reserve headroom"),
        ("battery_reserve", 40, "reserve energy"),
        ("charge", 41, "battery power"),
        ("level", 1, "battery balance"),
        ("level", 1, "final level"),
        ("level", -70, "battery level"),
    ],
)
def test_the_check_finds_a_spoilt_schedule(scheduler, checker, field, change, fault):
    sound = scheduler.schedule(np.zeros(24))
    spoilt = dataclasses.replace(sound, **{field: getattr(sound, field) + change})
    verdict = checker.verdict(spoilt)
    assert fault in verdict.faults
    row = run_table([Run(spoilt, verdict, 0.0)]).iloc[0]
    assert not row["feasible"]
    assert np.isnan(row["cost"])


def test_with_our_requirement_the_swarm_is_close_to_the_optimum_and_never_below(runs):
    table = run_table(runs)
    assert table["feasible"].all()
    # With the battery at rest the day costs 2.1 % more than the optimum, so this takes a search.
    assert OPTIMUM - 0.005 < table["cost"].min() <= table["cost"].mean() < 1.015 * OPTIMUM


def test_pypsa_accepts_the_swarms_dispatch_at_its_cost(runs):
    schedule, n = runs[0].schedule, pc.decc.network()
    n.generators_t.p_set = pd.DataFrame(schedule.output / 1e3, n.snapshots, ["MT1", "MT2", "MT3"])
    n.stores_t.e_set["battery"] = schedule.level / 1e3
    found = pc.optimize(n, pc.decc.reserves(0.95, formulation="quantile"), prices=False)
    assert found.cost == pytest.approx(runs[0].verdict.cost, abs=1e-3)


def test_runs_are_seeded_and_differ_from_each_other(grid):
    settings = Settings(iterations=5, runs=2)
    first, again = (run_table(run_swarm(grid, 0.9, settings))["cost"].tolist() for _ in range(2))
    assert first == again
    assert first[0] != first[1]


def test_true_coverage_is_that_of_an_order_statistic(grid):
    # The k-th smallest of n draws covers k / (n + 1) on average, whatever the distribution.
    table = run_table(run_swarm(grid, 0.8, Settings(iterations=2, draws=10, runs=8)))
    assert table["mean_coverage"].mean() == pytest.approx(8 / 11, abs=0.03)
