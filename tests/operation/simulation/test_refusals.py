"""What a simulation refuses, before it solves anything."""

import pandas as pd
import pytest
from operated import run, town

import pypsa_chance as pc

ROWS = pd.date_range("2030-01-01", periods=2, freq="h")
HALVES = pd.date_range("2030-01-01", periods=4, freq="30min")
LATE = pd.DataFrame({"town": 1.0}, ROWS)


def plain():
    return town([50, 50], gas={"p_nom": 100, "marginal_cost": 5, "committable": True})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value_of_lost_load": 0}, "`value_of_lost_load` must be a positive price"),
        ({"horizon": 4, "overlap": 4}, "must be smaller"),
        ({"look_ahead": 1.5}, "`look_ahead` must be a whole number"),
        ({"persistence": 2}, "`persistence` must be from 0 to 1"),
        ({"storage_value": {"lake": 1}}, "names 'lake'"),
        ({"linearized_unit_commitment": True}, "does not take `linearized_unit_commitment`"),
        ({"snapshots": ROWS}, "does not take `snapshots`"),
        ({"history": LATE}, "must be two DataFrames"),
        ({"history": (LATE, LATE)}, "must reach back before the first snapshot"),
        ({"outages": pd.DataFrame({"gaz": 0}, ROWS)}, "Did you mean 'gas'"),
        ({"outages": pd.DataFrame({"gas": 0}, ROWS[:1])}, "'gas' at snapshot 2030-01-01 01"),
        ({"outages": pd.DataFrame({"gas": 0}, ROWS), "real": {"gas": [9, 9]}}, "in both"),
        ({"outages": pd.DataFrame({"gas": [0, 0, 0, 1]}, HALVES)}, "'gas' changes at .* 01:30"),
        ({"outages": pd.DataFrame({"gas": 0}, ROWS.tz_localize("UTC"))}, "has a time zone"),
        ({"lookahead": 3}, "no argument of a simulation.*Did you mean 'look_ahead'"),
        ({"real": {"town": [50, None]}}, "gap .* Load 'town' at snapshot 2030-01-01 01"),
        ({"real": {"gas": [100, 120]}}, "120 MW for Generator 'gas' at snapshot"),
        ({"reserves": {}}, "`reserves` is empty"),
        ({"reserves": {"mine": 0.99}}, "'mine': `reserves` must be a ChanceReserves"),
        ({"reserves": pc.ChanceReserves(0.9)}, "No uncertainty is declared"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no forecast but its capacity")
def test_a_wrong_argument(options, message):
    with pytest.raises(pc.ChanceError, match=message):
        run(plain(), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.add("Store", "new", bus="grid", e_nom_extendable=True), "is extendable"),
        (lambda n: n.add("GlobalConstraint", "co2", constant=5), "limits a sum over time"),
        (lambda n: n.set_scenarios(["dry", "wet"]), "the network has scenarios"),
        (lambda n: pc.set_uncertainty(n, "Generator", "gas", pc.Normal(std=1)), "is committable"),
    ],
)
def test_a_network_that_cannot_be_operated(change, message):
    n = plain()
    change(n)
    actual = pd.DataFrame({"town": 50, "gas": [100, 90]}, ROWS)
    with pytest.raises(pc.ChanceError, match=message):
        pc.simulate(n, None, actual, value_of_lost_load=1000)


def test_quarter_hours_that_count_as_hours_draw_a_warning():
    n = plain()
    n.snapshots = pd.date_range("2030-01-01", periods=2, freq="15min")
    n.loads_t.p_set["town"] = 50.0
    with pytest.raises(pc.ChanceWarning, match=r"0.25 h apart, but .* each lasts 1 h"):
        run(n)


def test_an_outcome_per_unit_draws_a_warning():
    n = town([50, 50], wind={"p_nom": 100, "p_max_pu": [0.4, 0.6], "marginal_cost": 1})
    with pytest.raises(pc.ChanceWarning, match="never exceeds 1 for Generator 'wind'"):
        run(n, real={"wind": [0.5, 0.5]})
