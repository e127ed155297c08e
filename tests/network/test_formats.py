"""Networks saved in each released format keep opening. Never regenerate the files."""

import pypsa
from folders import FORMATS
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc


def test_format_1():
    n = pypsa.Network(FORMATS / "network-1.nc")
    listed = pc.declarations(n)
    assert len(listed) == 21
    assert set(listed.loc[listed["role"] == "uncertainty", "kind"]) == {
        *("normal", "beta", "weibull_wind", "empirical", "quantiles", "parametric"),
        *("outage", "history"),
    }
    found = pc.report(n)
    assert found.cost == approx(4314.2018)
    assert found.violations.empty
    table = found.table.sort_index()
    assert table["requirement"].tolist() == approx(table["held"].tolist(), rel=0.01)
    # Deviations of 3 and 4 MW, then 6 and 4 MW, correlated by 0.5.
    by_hand = [37**0.5 * norm.ppf(0.95), 76**0.5 * norm.ppf(0.99)]
    assert table.loc[("up", "main"), "requirement"].tolist() == approx(by_hand)
    assert table.loc[("up", "NA"), "price"].tolist() == approx([3, 3])
    assert table.loc["up_fast", "confidence"].tolist() == approx([0.9] * 6, abs=0.002)


def test_an_old_file_takes_the_present_format_only_when_it_is_changed():
    n = pypsa.Network(FORMATS / "network-1.nc")
    pc.declarations(n)
    assert n.meta["pypsa_chance"]["format"] == 1
    pc.set_uncertainty(n, "Generator", n.generators.index[0], pc.Normal(std=1))
    assert n.meta["pypsa_chance"]["format"] == 2
