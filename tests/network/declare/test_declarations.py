"""Declaring, listing, removing and storing, judged by the requirement that results."""

import copy

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import NEEDED, plant, town
from pytest import approx
from scipy import stats

import pypsa_chance as pc

Z = NEEDED / 10


@pytest.fixture(scope="module")
def blank():
    n = town(hours=2, std=None)
    n.add("Load", "village", bus="grid", p_set=50)
    for name in ("wind", "sun"):
        plant(n, name, 100, 0, p_max_pu=pd.Series([0.3, 0.6], n.snapshots))
    n.add("StorageUnit", "battery", bus="grid", p_nom=10)
    return plant(n, "gas", 200)


@pytest.fixture
def n(blank):
    return blank.copy()


def needed(n, confidence=0.95, direction="up"):
    return pc.requirement(n, confidence, direction).tolist()


def test_parameters_are_matched_by_label(n):
    loads = ["town", "village"]
    by_both = pd.DataFrame({"village": [8, 4], "town": [6, 3], "other": 1}, n.snapshots[::-1])
    for std, expected in (
        (pd.Series({"village": 4, "town": 3}), [5, 5]),
        (pd.Series([2, 1], n.snapshots[::-1]), [2**0.5, 8**0.5]),
        (by_both, [5, 10]),
        (3, [18**0.5] * 2),
    ):
        pc.set_uncertainty(n, "Load", loads, pc.Normal(std=std))
        assert needed(n) == approx(Z * np.array(expected))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda n: pc.set_uncertainty(n, "load", "town", pc.Normal(1)), "Did you mean 'Load'"),
        (lambda n: pc.set_uncertainty(n, "Load", "twon", pc.Normal(1)), "Did you mean 'town'"),
        (lambda n: pc.set_uncertainty(n, "Load", "town", 0.05), "not a distribution"),
        (lambda n: pc.set_uncertainty(n, "Load", "town", pc.Beta(0.1)), "capacity"),
        (
            lambda n: pc.set_uncertainty(
                n, "Load", n.loads.index, pc.Normal(pd.Series({"town": 1, "village": -1}))
            ),
            "'village'",
        ),
        (lambda n: pc.set_uncertainty(n, "Load", "town", pc.Normal(pd.Series([1, 2]))), "neither"),
        (lambda n: pc.set_providers(n, "Store", "x"), "the Link that a Store feeds"),
        (lambda n: pc.set_providers(n, "Generator", "gas", cost=-1), "cost.*'gas'"),
        (lambda n: pc.set_providers(n, "Generator", "gas", cost="4"), "must be a number"),
        (lambda n: pc.set_providers(n, "Generator", "gas", duration=1), "stored energy"),
        (lambda n: pc.set_providers(n, "Generator", ["gas", "sun"], cost=[1, 2]), "unlabelled"),
        (lambda n: pc.set_providers(n, "Generator", n.generators.p_nom > 0), "not a mask"),
        (lambda n: pc.set_outages(n, "Generator", "gas", 5), "5 % is 0.05"),
        (lambda n: pc.set_correlation(n, "Load", n.loads.index, 0.5), "set_uncertainty first"),
        (lambda n: pc.set_zones(n, "contry"), "no column"),
        (lambda n: pc.set_zones(n, {"a": "grid", "b": "grid"}), "two zones"),
    ],
)
def test_bad_declarations_are_named_and_change_nothing(blank, call, cause):
    columns = [list(c.static) + list(c.dynamic) for c in blank.components.values()]
    with pytest.raises(pc.ChanceError, match=cause):
        call(blank)
    assert blank.meta == {}
    assert columns == [list(c.static) + list(c.dynamic) for c in blank.components.values()]


def declare_everything(n):
    by_hour = pd.Series([0.05, 0.1], n.snapshots)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(relative_std=by_hour, truncate=3))
    pc.set_uncertainty(n, "Load", "village", stats.t(4, scale=2))
    pc.set_uncertainty(n, "Generator", "wind", pc.WeibullWind(2, 3, 15, 25))
    pc.set_uncertainty(n, "Generator", "sun", pc.Beta(by_hour))
    pc.set_outages(n, "Generator", "gas", 0.01)
    pc.set_correlation(n, "Generator", ["wind", "sun"], 0.3)
    pc.set_providers(n, "Generator", "gas", cost=by_hour, cap=np.inf, direction="up")
    pc.set_providers(n, "StorageUnit", "battery", duration=0.5, consecutive_calls=2)
    pc.set_zones(n, {"NA": "grid"})
    return n


def test_declarations_survive_files_and_copies(n, tmp_path):
    declare_everything(n)
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "csv")
    listed, expected = pc.declarations(n), needed(n)
    assert listed.set_index(["name", "kind"]).loc[("gas", "up"), "parameters"] == (
        "cap=inf, cost=0.05 to 0.1"
    )
    for other in (pypsa.Network(tmp_path / "n.nc"), pypsa.Network(tmp_path / "csv"), n.copy()):
        assert needed(other) == approx(expected)
        pd.testing.assert_frame_equal(pc.declarations(other), listed)
    assert needed(n.copy(snapshots=n.snapshots[1:])) == approx(expected[1:])


def test_removal_leaves_no_trace(n, blank):
    declare_everything(n)
    pc.remove_uncertainty(n, "Generator")
    pc.remove_uncertainty(n, "Load", "town")
    assert needed(n) == approx([stats.t.ppf(0.95, 4, scale=2)] * 2, rel=0.005)
    pc.remove_uncertainty(n)
    pc.remove_providers(n)
    pc.set_zones(n, None)
    assert pc.declarations(n).empty
    for ours, plain in zip(n.components.values(), blank.components.values(), strict=True):
        assert set(ours.static) | set(ours.dynamic) == set(plain.static) | set(plain.dynamic)


def test_changes_that_break_a_declaration_are_noticed(n):
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=pd.Series([1, 2], n.snapshots)))
    meta = copy.deepcopy(n.meta)
    n.meta["pypsa_chance"]["format"] = 3
    with pytest.raises(pc.ChanceError, match="Upgrade"):
        needed(n)
    n.meta = {}
    n.rename_component_names("Bus", **{n.buses.index[0]: "elsewhere"})
    with pytest.raises(pc.ChanceError, match="lost their entry"):
        needed(n)
    n.meta = meta
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    with pytest.raises(pc.ChanceError, match="no value for Load 'town' at snapshot .* 02:00"):
        needed(n)


def test_full_confidence_needs_a_bounded_error(n):
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    with pytest.raises(pc.ChanceError, match="unbounded"):
        needed(n, 1)
    with pytest.raises(pc.ChanceError, match="step"):
        pc.requirement(n, 0.95, step=1e-9)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10, truncate=3))
    pc.set_uncertainty(n, "Generator", "sun", pc.Beta(0.1))
    assert needed(n, 1) == approx([60, 90])
    assert needed(n, 1, "down") == approx([100, 70])


def test_correlation_follows_the_signs_and_the_assets(n):
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(std=10))
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=20))
    names = ["wind", "village", "town"]
    matrix = pd.DataFrame([[1, 0.2, 0.5], [0.2, 1, 0.3], [0.5, 0.3, 1]], names, names)
    pc.set_correlation(n, {"Load": n.loads.index, "Generator": "wind"}, correlation=matrix)
    assert needed(n) == approx([Z * (600 + 60 - 80 - 200) ** 0.5] * 2)
    with pytest.raises(pc.ChanceError, match="already correlated with 'wind'"):
        pc.set_correlation(n, "Load", n.loads.index, 0.1)
    n.remove("Load", "village")
    assert needed(n) == approx([Z * (500 - 200) ** 0.5] * 2)


def test_outages_and_correlation_agree_with_sampling(n):
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=5))
    pc.set_uncertainty(n, "Generator", ["wind", "sun"], pc.Beta(0.15))
    pc.set_correlation(n, "Generator", ["wind", "sun"], 0.6)
    n.generators.loc["gas", "p_nom_mod"] = 50
    pc.set_outages(n, "Generator", "gas", 0.03)
    rng, draws, size = np.random.default_rng(1), 200_000, 0.3 * 0.7 / 0.15**2 - 1
    scores = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], draws)
    output = 100 * stats.beta.ppf(stats.norm.cdf(scores), 0.3 * size, 0.7 * size).sum(axis=1)
    error = rng.normal(0, 5, draws) + 60 - output
    with_outages = error + 50 * rng.binomial(4, 0.03, draws)
    assert (with_outages <= needed(n, 0.99)[0]).mean() == approx(0.99, abs=8e-4)
    assert (-error <= needed(n, 0.99, "down")[0]).mean() == approx(0.99, abs=8e-4)


def test_a_long_horizon_is_sized_in_parts(n, monkeypatch):
    n.add("Bus", "isle")
    n.loads.loc["village", "bus"] = "isle"
    n.set_scenarios(["a", "b"])
    keys = pd.MultiIndex.from_product([["a", "b"], ["village", "town"]])
    std = pd.DataFrame([[1, 2, 3, 4], [5, 6, 7, 8]], n.snapshots, keys)
    pc.set_uncertainty(n, "Load", ["town", "village"], pc.Normal(std=std))
    monkeypatch.setattr("pypsa_chance.sizing.requirement._VALUES_AT_ONCE", 1)
    found = pc.requirement(n, 0.95) / Z
    assert found.index.names == ["zone", "scenario", "snapshot"]
    assert found.tolist() == approx([2, 6, 4, 8, 1, 5, 3, 7])


def test_a_percentage_given_as_a_share_warns(n):
    with pytest.warns(pc.ChanceWarning, match="write 0.05"):
        pc.set_uncertainty(n, "Load", "town", pc.Normal(relative_std=5))


def test_a_capped_spread_warns_once_for_all_zones(n):
    n.add("Bus", "isle")
    n.generators.loc["sun", "bus"] = "isle"
    pc.set_uncertainty(n, "Generator", ["wind", "sun"], pc.Beta(0.6))
    with pytest.warns(pc.ChanceWarning) as caught:
        needed(n, direction="both")
    assert len(caught) == 1
