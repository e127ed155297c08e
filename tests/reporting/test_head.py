"""The report's head says what was checked, and explains what seems to contradict."""

import copy

import pytest
from cases import HOOK, plant, town
from pages import Parsed, words

import pypsa_chance as pc


@pytest.fixture(scope="module")
def stranded():
    """The only provider is behind a line that its schedule already fills."""
    n = town()
    n.add("Bus", "far")
    n.add("Line", "line", bus0="far", bus1="grid", x=1, s_nom=100)
    plant(n, "gas", 200, provides={"cost": 1}, bus="far")
    return pc.optimize(n, HOOK)


def test_the_head_claims_only_what_was_checked(stranded):
    for text in words(stranded), words(" ".join(Parsed(stranded._repr_html_()).texts)):
        assert "can be delivered" not in text
        assert "none in each provider's headroom, ramp and stored energy, one snapshot at a" in text
        assert "Not checked lines inside a zone; calls of earlier snapshots" in text
        assert "Lines !! Branch 'line' is full in 1 snapshot" in text


def test_earlier_calls_count_as_checked_only_when_asked_for():
    n = town(2)
    plant(n, "gas", 200, provides={}, ramp_limit_up=1.0)
    n.add("StorageUnit", "battery", bus="grid", p_nom=5, state_of_charge_initial=5)
    pc.set_providers(n, "StorageUnit", "battery", consecutive_calls=2)
    text = words(pc.optimize(n, pc.ChanceReserves(0.95, response_time=15)))
    assert "earlier snapshots beyond `consecutive_calls`" in text


def test_doubts_stand_right_below_the_confidence(stranded, tmp_path):
    report = copy.copy(stranded)
    report._doubts = (("Lines", "'<b>' is full; see `set_zones`."), ("Storage", "It drains."))
    lines = [words(line) for line in str(report).splitlines()]
    at = next(i for i, line in enumerate(lines) if line.startswith("Lowest confidence"))
    assert lines[at + 1 : at + 3] == [
        "Lines !! '<b>' is full; see `set_zones`.",
        "Storage !! It drains.",
    ]
    report.to_html(tmp_path / "a.html")
    for html in report._repr_html_(), (tmp_path / "a.html").read_text("utf-8"):
        assert html.count('class="finding alert"') == 2
        assert html.index("Lowest confidence") < html.index("It drains") < html.index("Expected")
        assert "`" not in html


def test_the_papers_rounding_is_named_where_it_lowers_the_confidence():
    # 95 % needs 16.45 MW. Rounding to steps of 5 MW asks for 15 MW, which covers 93.32 %.
    n = plant(town(), "gas", 200, provides={"cost": 1})
    text = words(pc.optimize(n, pc.ChanceReserves(0.95, step=5, convention="paper")))
    assert "met in every snapshot, but the paper's rounding sets it below what the" in text
    assert "!! 93.31 %" in text


def test_a_gap_within_the_solvers_tolerance_is_named_where_it_lowers_the_confidence():
    # The outage of 50 MW has a probability of 10 %, and reserve that is 0.1 kW short misses it.
    n = plant(town(load=50, std=None), "coal", 50, 1)
    pc.set_outages(n, "Generator", "coal", 0.1)
    plant(n, "gas", 200, provides={"cost": 1})
    assert "met in every snapshot Lowest confidence 100 %" in words(pc.optimize(n, HOOK))
    n.generators_t.reserve_up["gas"] -= 1e-4
    text = words(pc.report(n))
    assert "but only within the solver's tolerance, and the 0.0001 MW that is missing" in text
    assert "!! 90.00 %" in text
