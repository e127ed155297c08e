"""Networks saved in each released format keep opening. Never regenerate the files."""

import numpy as np
import pypsa
from folders import FORMATS
from pytest import approx
from scipy.stats import binom, norm

import pypsa_chance as pc
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.sizing.system import ReserveSystem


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


def test_format_2():
    n = pypsa.Network(FORMATS / "network-2.nc")
    found = pc.report(n)
    assert found.cost == approx(10156.3054)
    assert found.violations.empty
    # Four units of 25 MW fail at 0.05 and a Link of 10 MW at 0.3. A diesel that is off covers them.
    isle = found.table.loc["Isle"]
    assert isle["requirement"].tolist() == isle["held_off"].tolist() == approx([35, 35])
    assert isle["confidence"].tolist() == approx([binom.cdf(1, 4, 0.05)] * 2)
    # Two zones on a line have a history, generated with these deviations and a persistence of 0.6.
    assert found.table.loc["East", "confidence"].tolist() == approx([0.954] * 2, abs=0.004)
    system = ReserveSystem(n)
    assert system.net_load.learnt_persistence() == approx([0.6, np.nan, 0.6], abs=0.04, nan_ok=True)
    errors = GridErrors(system.net_load, system.grids[0], "up")
    drawn = errors.draw(0, 20_000, np.random.default_rng(0))
    drawn = dict(zip(errors.assets["name"], drawn.T, strict=True))
    deviations = {name: each.std() for name, each in drawn.items()}
    assert deviations == approx({"city": 12, "farm": 9, "town": 8, "wind": 6}, rel=0.15)
    assert np.corrcoef(drawn["farm"], drawn["wind"])[0, 1] == approx(0.8, abs=0.05)


def test_an_old_file_takes_the_present_format_only_when_it_is_changed():
    n = pypsa.Network(FORMATS / "network-1.nc")
    pc.declarations(n)
    assert n.meta["pypsa_chance"]["format"] == 1
    pc.set_uncertainty(n, "Generator", n.generators.index[0], pc.Normal(std=1))
    assert n.meta["pypsa_chance"]["format"] == 2
