"""Declarations keep their meaning when networks are merged, sliced or renamed, or are refused."""

import pandas as pd
import pypsa
import pytest
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.link_pairs import rewarded_cycling

Z = norm.ppf(0.95)


def island(name, distribution=None, correlation=None):
    n = pypsa.Network()
    n.add("Bus", name, country=name.upper())
    n.add("Load", [f"{name}1", f"{name}2"], bus=name, p_set=50.0)
    pc.set_uncertainty(n, "Load", n.loads.index, distribution or pc.Normal(std=10))
    if correlation is not None:
        pc.set_correlation(n, "Load", n.loads.index, correlation)
    return n


@pytest.mark.parametrize("own", [None, 0.5])
def test_a_merge_keeps_both_networks_errors(own, tmp_path):
    matrix = pd.DataFrame([[1, -0.5], [-0.5, 1]], ["c1", "c2"], ["c1", "c2"])
    n = island("a", correlation=own).merge(island("b", pc.Normal(relative_std=0.1), 0.9))
    n = n.merge(island("c", correlation=matrix))
    n.export_to_csv_folder(tmp_path)
    expected = [Z * (200 + 200 * (own or 0)) ** 0.5, Z * (50 + 45) ** 0.5, Z * 10]
    for merged in (n, pypsa.Network(tmp_path)):
        assert pc.requirement(merged, 0.95).tolist() == approx(expected)
    assert (pc.declarations(n)["role"] == "correlation").sum() == (6 if own else 4)
    pc.remove_uncertainty(n, "Load", ["a1", "a2"])
    assert pc.requirement(n, 0.95).tolist() == approx(expected[1:])


def test_a_merge_that_loses_a_long_entry_is_refused():
    n = island("a").merge(island("b", pc.Empirical([0.01 * k for k in range(-200, 200)])))
    with pytest.raises(pc.ChanceError, match="'b1' refers to .* after a merge"):
        pc.requirement(n, 0.95)


def test_a_group_that_was_stored_without_its_entry_is_refused_after_a_merge():
    other = island("b", correlation=0.9)
    del other.loads["chance_correlation_entry"]
    with pytest.raises(pc.ChanceError, match="'b1' is in a correlated group that n.meta does not"):
        pc.requirement(island("a").merge(other), 0.95)


def test_a_renamed_copy_does_not_join_the_group_of_its_original():
    n = island("a", correlation=0.9)
    n.add("Load", n.loads.index + " copy", **n.loads.rename(lambda name: f"{name} copy"))
    with pytest.raises(pc.ChanceError, match="'a1 copy' is in a correlated group only because"):
        pc.requirement(n, 0.95)


@pytest.mark.parametrize("own", [None, {"North": "a"}])
@pytest.mark.parametrize("theirs", ["country", {"South": "b"}])
def test_zones_of_another_network_are_refused(own, theirs):
    one, other = island("a"), island("b")
    pc.set_zones(one, own)
    pc.set_zones(other, theirs)
    n = one.merge(other)
    with pytest.raises(pc.ChanceError, match="Bus 'b' has its zone from another network"):
        pc.requirement(n, 0.95)
    pc.set_zones(n, "country")
    assert pc.requirement(n, 0.95).index.unique("zone").tolist() == ["A", "B"]


def test_a_slice_keeps_the_correlations_of_what_is_left():
    n = island("a")
    n.add("Load", "a0", bus="a", p_set=50.0)
    pc.set_uncertainty(n, "Load", "a0", pc.Normal(std=10))
    names = ["a0", "a1", "a2"]
    matrix = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.62], [0.2, 0.62, 1]], names, names)
    pc.set_correlation(n, "Load", names, matrix)
    n.remove("Load", "a0")
    n.rename_component_names("Bus", a="z")
    assert pc.requirement(n, 0.95).item() == approx(Z * 18)


def test_a_battery_stays_one_device_when_its_links_are_renamed():
    n = pc.decc.network()
    n.links = n.links.rename({"charger": "in", "discharger": "out"})
    chargers, dischargers, _ = rewarded_cycling(NetworkArrays(n))
    assert (list(chargers), list(dischargers)) == (["in"], ["out"])
