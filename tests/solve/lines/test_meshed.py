"""Three buses in a ring, against a search over what each plant can give."""

import itertools

import numpy as np
import pytest
from cases import network, plant
from pairs import OVER_LINES

import pypsa_chance as pc

LOADS, DEVIATIONS = np.array([100.0, 120.0]), np.array([15.0, 20.0])  # at b and c
FUEL, RESERVE = np.array([10.0, 30.0, 34.0]), np.array([1.0, 12.0, 15.0])  # at a, b and c
RATINGS = np.array([70.0, 80.0])  # from a to b and to c; the third line is never full
# With equal reactances, two thirds of an import take the direct line.
FLOW_BY_IMPORT = np.array([[2, 1], [1, 2]]) / 3
DRAWN = np.random.default_rng(5).normal(LOADS, DEVIATIONS, (40_000, 2))


def ring(ratings=RATINGS):
    n = network()
    n.add("Bus", list("abc"))
    ends = {"bus0": list("aab"), "bus1": list("bcc")}
    n.add("Line", ["ab", "ac", "bc"], x=0.1, s_nom=[*ratings, 1000], **ends)
    n.add("Load", list("bc"), bus=list("bc"), p_set=LOADS)
    for name, std in zip("bc", DEVIATIONS, strict=True):
        pc.set_uncertainty(n, "Load", name, pc.Normal(std=std))
    for name, fuel, cost in zip("abc", FUEL, RESERVE, strict=True):
        plant(n, name, 400, fuel, {"cost": cost}, bus=name)
    return n


def needed_from_a(local):
    """For each draw, what a must give if b and c give `local`; infinite if a line is too small."""
    imports = DRAWN - local
    fits = (imports @ FLOW_BY_IMPORT.T <= RATINGS).all(axis=1)
    return np.where(fits, imports.sum(axis=1), np.inf)


def least_cost():
    """Try every output plus reserve of b and c, and every dispatch within it."""
    outputs = np.array(list(itertools.product(np.arange(0.0, 130), repeat=2)))
    outputs = outputs[((LOADS - outputs) @ FLOW_BY_IMPORT.T <= RATINGS + 1e-9).all(axis=1)]
    outputs = np.column_stack([LOADS.sum() - outputs.sum(axis=1), outputs])
    costs = []
    for local in itertools.product(np.arange(30.0, 100, 2.5), repeat=2):
        from_a = np.quantile(needed_from_a(local), 0.95, method="higher")
        most = np.maximum(outputs, [from_a, *local])
        costs.append((outputs @ FUEL + (most - outputs) @ RESERVE).min())
    return min(costs)


def test_a_ring_costs_what_a_search_finds():
    n = ring()
    report = pc.optimize(n, OVER_LINES)
    most = (n.generators_t.p + n.generators_t.reserve_up).iloc[0].to_numpy()
    covered = np.mean(needed_from_a(most[1:]) <= most[0])
    assert covered == pytest.approx(0.951, abs=0.004)
    assert report.table["confidence"].item() == pytest.approx(covered, abs=0.004)
    best = least_cost()
    assert report.cost == pytest.approx(best, rel=0.01)
    assert 0.97 * best < report.cost_bound < best
    # The lines matter here: a copper plate's reserve is much cheaper than the tolerance.
    assert pc.optimize(n, pc.ChanceReserves(0.95)).cost < 0.9 * best


def test_ample_lines_cost_what_a_copper_plate_does():
    report = pc.optimize(ring([500, 500]), OVER_LINES)
    assert report.cost == pytest.approx(220 * 10 + 25 * 1.6448536, abs=1e-3)
    assert report.table["confidence"].item() == pytest.approx(0.95, abs=1e-6)
