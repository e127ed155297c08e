"""Model, check and replay all know every kind of provider, and agree on what it can deliver."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import most_held, network, plant, town
from pytest import approx

import pypsa_chance as pc
from pypsa_chance.network.kinds.registry import PROVIDER_KINDS


def add_generator(n):
    plant(n, "it", 12, 50)


def add_storage_unit(n):
    n.add("StorageUnit", "it", bus="grid", p_nom=40, state_of_charge_initial=15, p_set=0)
    n.storage_units["efficiency_dispatch"] = 0.8


def add_link(n):
    n.add("Bus", "gas", carrier="gas")
    plant(n, "well", 24, 50, bus="gas")
    n.add("Link", "it", bus0="gas", bus1="grid", p_nom=100, efficiency=0.5)


# Each adds an asset that can deliver 12 MW for an hour. A new kind needs an entry here.
TWELVE_MW = {"Generator": add_generator, "StorageUnit": add_storage_unit, "Link": add_link}


@pytest.mark.parametrize("component", PROVIDER_KINDS)
def test_model_check_and_replay_agree(component):
    n = plant(town(), "base", 1000)
    TWELVE_MW[component](n)
    pc.set_providers(n, component, "it")
    assert most_held(n) == approx([12])
    high = pd.DataFrame({"town": [130.0]}, n.snapshots)
    for headroom in (False, True):
        assert pc.replay(n, high, headroom=headroom).table["unserved"].item() == approx(18)
    n.components[component].dynamic["reserve_up"]["it"] = 13.0
    assert pc.report(n).violations["excess"].tolist() == approx([1])


INTO, OUT_OF, MW, MWH = 0.9, 0.8, 10.0, 20.0
SCHEDULES = {"idle": [0, 0, 0], "busy": [-4, 3, -2], "emptying": [3, 2, 0], "filling": [-3, -4, 0]}
CASES = list(itertools.product(SCHEDULES, [0.25, 1, 1.5, 2, 4], [1, 2]))


def add_both_forms(n, name, net_output, level, bus="grid", **options):
    """The same battery with the same schedule, as a StorageUnit and as a Store with Links."""
    output = pd.Series(net_output, n.snapshots, dtype=float)
    charge, discharge = (-output).clip(lower=0), output.clip(lower=0)
    efficiencies = {"efficiency_store": INTO, "efficiency_dispatch": OUT_OF}
    size = {"p_nom": MW, "max_hours": MWH / MW, "state_of_charge_initial": level}
    n.add("StorageUnit", name, bus=bus, p_set=output, p_store_set=charge, **size, **efficiencies)
    n.add("Bus", name, carrier="battery")
    n.add("Store", name, bus=name, e_nom=MWH, e_initial=level)
    n.add("Link", f"{name} in", bus0=bus, bus1=name, p_nom=MW, efficiency=INTO, p_set=charge)
    outward = {"p_nom": MW / OUT_OF, "efficiency": OUT_OF, "p_set": discharge / OUT_OF}
    n.add("Link", f"{name} out", bus0=name, bus1=bus, **outward)
    pc.set_providers(n, "StorageUnit", name, **options)
    pc.set_providers(n, "Link", [f"{name} in", f"{name} out"], **options)


def held_by_both_forms(n, name, direction):
    links = n.links_t[f"reserve_{direction}"][[f"{name} in", f"{name} out"]].sum(axis=1)
    return n.storage_units_t[f"reserve_{direction}"][name].to_numpy(), links.to_numpy()


@pytest.fixture(scope="module")
def batteries():
    n = plant(town(hours=3), "slack", 1000, p_min_pu=-1)
    # Unequal prices make the best of several equally large choices the same for both forms.
    cost = pd.Series([1, 2.1, 4.3], n.snapshots)
    for number, (schedule, duration, calls) in enumerate(CASES):
        options = {"duration": duration, "consecutive_calls": calls, "cost": cost}
        add_both_forms(n, f"b{number}", SCHEDULES[schedule], 11, **options)
    most_held(n, "both")
    return n


@pytest.mark.parametrize("direction", ["up", "down"])
def test_both_forms_of_a_battery_hold_the_same(batteries, direction):
    for number, case in enumerate(CASES):
        unit, links = held_by_both_forms(batteries, f"b{number}", direction)
        assert unit.sum() > 0
        assert links == approx(unit, abs=1e-5), case


@pytest.mark.parametrize(
    ("direction", "level", "rate"), [("up", 11, 1 / OUT_OF), ("down", 9, INTO)]
)
def test_an_idle_battery_holds_its_energy_over_the_duration(batteries, direction, level, rate):
    for duration in (0.25, 1, 1.5, 2, 4):
        name = f"b{CASES.index(('idle', duration, 1))}"
        expected = min(MW, level / rate / duration)
        assert held_by_both_forms(batteries, name, direction)[0] == approx([expected] * 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_call_takes_a_battery_beyond_its_limits(batteries, sign):
    """Play each call in quarter hours on a battery that never charges and discharges at once."""
    for number, (schedule, duration, _) in enumerate(CASES):
        held = held_by_both_forms(batteries, f"b{number}", "up" if sign > 0 else "down")[1]
        for hour, mw in enumerate(held):
            for offset in range(max(round(4 * (1 - duration)), 0) + 1):
                output = np.repeat([*SCHEDULES[schedule], 0, 0, 0], 4).astype(float)
                start = 4 * hour + offset
                end = start + round(4 * duration)
                output[start:end] += sign * mw
                level = 11 - np.cumsum(np.maximum(output / OUT_OF, output * INTO))[:end] / 4
                assert np.abs(output).max() <= MW + 1e-6
                assert -1e-6 <= level.min() <= level.max() <= MWH + 1e-6, (schedule, duration)


def test_both_forms_of_a_battery_replay_alike():
    n, forms = network(3), ["StorageUnit", "Link"]
    for form in forms:
        n.add("Bus", f"with {form}")
        n.add("Load", form, bus=f"with {form}", p_set=100)
        plant(n, f"{form} slack", 1000, bus=f"with {form}")
        add_both_forms(n, form, SCHEDULES["busy"], 11, bus=f"with {form}")
    pc.remove_providers(n, "StorageUnit", "Link")
    pc.remove_providers(n, "Link", ["StorageUnit in", "StorageUnit out"])
    most_held(n, "both")
    actual = pd.DataFrame(dict.fromkeys(forms, (109.0, 92, 112)), n.snapshots)
    table = pc.replay(n, actual).table
    assert table["unserved"].sum() > 0
    pd.testing.assert_frame_equal(*(table.loc[f"with {form}"] for form in forms), atol=1e-6)
