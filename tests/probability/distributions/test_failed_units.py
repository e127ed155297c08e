"""A fleet as one source, beside SciPy's binomial and beside a source for each of its units."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from pypsa_chance.probability.convolution.by_source import draw_by_source
from pypsa_chance.probability.convolution.sampling import sample_errors
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.probability.distributions.failed_units import FailedUnits
from pypsa_chance.probability.distributions.families import Gaussian
from pypsa_chance.probability.distributions.sources import Block, Sources, Variable

# Units, their MW and their rate.
FLEETS = [(56.4, 1000, 0.02), (0.5, 300, 0.1), (3, 40, 0.001), (900.25, 12, 0.3), (7, 20, 0.0)]


def sources(fleets, std=0.0):
    count, size, rate = np.array(fleets, float).T[:, None]
    mw, one = count * size, np.ones((1, 1))
    fleet = Block(Variable(FailedUnits(count, rate), mw, size), mw, -np.ones_like(mw))
    return Sources(1, (fleet, Block(Variable(Gaussian(), 0 * one, std * one), 0 * one, one)))


def outage_table(fleets):
    losses, masses = np.zeros(1), np.ones(1)
    for count, size, rate in fleets:
        for units, mw in ((int(count), size), (1, count % 1 * size)):
            out = np.arange(units + 1)
            losses = np.add.outer(losses, out * mw).ravel()
            masses = np.outer(masses, stats.binom.pmf(out, units, rate)).ravel()
            losses, same = np.unique(losses.round(6), return_inverse=True)
            masses = np.bincount(same, masses)
    return losses, masses


@pytest.mark.parametrize("fleets", [*([fleet] for fleet in FLEETS), FLEETS[:3]])
def test_fleets_alone_land_on_the_atoms_of_their_outage_table(fleets):
    losses, masses = outage_table(fleets)
    levels = np.array([0.5, 0.95, 0.9991, 1 - 1e-7])
    found = error_distribution(sources(fleets))
    assert found.quantile(levels[None])[0] == approx(losses[masses.cumsum().searchsorted(levels)])
    assert found.quantile(1.0)[0] == approx(sum(n * mw for n, mw, rate in fleets if rate))
    assert found.expected_excess(0.0)[0] == approx(losses @ masses)


@pytest.mark.parametrize("std", [3.0, 100.0, 1500.0])
def test_beside_a_normal_the_quantile_is_safe_and_within_a_percent_of_a_deviation(std):
    losses, masses = outage_table(FLEETS)
    found = error_distribution(sources(FLEETS, std))
    for confidence in (0.9, 0.99, 0.9999):
        exact = optimize.brentq(
            lambda x, p=confidence: masses @ stats.norm.cdf(x - losses, scale=std) - p, 0, 1e5
        )
        assert 0 <= found.quantile(confidence)[0] - exact <= 0.01 * found.std[0]


@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_draws_follow_the_outage_table(persistence):
    losses, masses = outage_table(FLEETS[:3])
    drawn = sample_errors(sources(FLEETS[:3]), 200_000, np.random.default_rng(0), persistence)
    for mw in (1, 200, 1450, 3000.5):
        assert (drawn <= mw).mean() == approx(masses[losses <= mw].sum(), abs=0.004)


def test_a_search_sees_rare_outages_more_often_but_none_that_cannot_happen():
    drawn = draw_by_source(sources(FLEETS), 0, 20_000, np.random.default_rng(0), 0.05)
    assert drawn[:, 2].mean() == approx(120 * 0.05, rel=0.05)
    assert not drawn[:, 4].any()
