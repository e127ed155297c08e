"""What a history stores beside its quantiles, on generated errors with known dependence."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from folders import FORMATS
from pytest import approx
from scipy.signal import lfilter

import pypsa_chance as pc
from pypsa_chance.sizing.system import ReserveSystem

TIMES = pd.date_range("2029-09-01", "2029-12-31 23:00", freq="h")


def learnt_persistence(n):
    system = ReserveSystem(n)
    return dict(zip(system.zones.names, system.net_load.learnt_persistence(), strict=True))


@pytest.mark.parametrize("hours", [1, 3])
def test_persistence_is_learnt_by_zone_and_follows_the_snapshots_step(hours):
    noise = np.random.default_rng(0).normal(size=(2, len(TIMES)))
    # A daily swing in bias and spread is foreseen, so it must not pass for persistence.
    swing = np.sin(2 * np.pi * TIMES.hour.to_numpy() / 24)
    errors = {"a": lfilter([0.6], [1, -0.8], noise[0]), "b": 2 * swing + noise[1] * (2 + swing)}
    forecast = pd.DataFrame(100.0, TIMES, ["a", "b"])
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=24 // hours, freq=f"{hours}h"))
    n.add("Bus", ["a", "b", "c"])
    n.add("Load", ["a", "b", "c"], bus=["a", "b", "c"], p_set=100.0)
    pc.set_uncertainty(n, "Load", "c", pc.Normal(std=1))
    pc.set_history(n, forecast, forecast + pd.DataFrame(errors, TIMES))
    expected = {"a": 0.8**hours, "b": 0, "c": np.nan}
    assert learnt_persistence(n) == approx(expected, abs=0.05, nan_ok=True)


def test_a_history_of_format_1_has_no_persistence():
    with pytest.raises(pc.ChanceError, match="older version.* Call set_history again"):
        learnt_persistence(pypsa.Network(FORMATS / "network-1.nc"))
