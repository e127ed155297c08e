"""Correlated groups that are not all normal, against quadrature and sampling."""

from dataclasses import replace

import numpy as np
import pytest
from probability.cases import block, together
from probability.common_factor import Plants, by_distance
from scipy import optimize, special, stats

from pypsa_chance.probability.convolution.contributions import quantiles_and_contributions
from pypsa_chance.probability.convolution.correlated.score_tables import SCORES, Tabulator
from pypsa_chance.probability.convolution.summands import Summands
from pypsa_chance.probability.convolution.total import error_distribution, quantiles
from pypsa_chance.probability.distributions.standard import Empirical, Normal, Parametric

CONFIDENCES = np.array([0.5, 0.95, 0.99, 0.999])
SIZES, MEANS = np.geomspace(20, 200, 10), np.linspace(0.1, 0.8, 10)
PLACES = np.random.default_rng(0).uniform(0, 600, (10, 2))


@pytest.mark.parametrize(
    "plants",
    [
        Plants(SIZES, MEANS, 0.1, 0.7),
        Plants(SIZES, MEANS, 0.1, 0.05, sign=1, load=10),
        Plants(SIZES, MEANS, 0.15, by_distance(PLACES, 300), load=10),
        Plants(np.ones(40), np.full(40, 0.3), 0.1, 0.5),
        Plants(SIZES, np.geomspace(0.3, 1e-4, 10), 0.1, 0.6, load=10),  # dawn
        Plants(SIZES, np.geomspace(1e-3, 0.4, 10), 0.1, 0.6, sign=1),
        Plants(SIZES, 1 - np.geomspace(1e-3, 0.4, 10), 0.1, 0.4),  # a storm
        Plants(np.array([50, 60, 80]), np.array([0.93, 0.99, 0.9]), 0.15, 0.3, load=4),
        Plants.seeded(55),  # 100 plants that are barely correlated
        Plants.seeded(113),  # One plant's rare surplus makes the tail.
    ],
)
def test_betas_are_safe_and_within_two_percent_of_a_deviation(plants):
    exact, std = plants.exact(CONFIDENCES)
    extra = (error_distribution(plants.sources()).quantile(CONFIDENCES[None])[0] - exact) / std
    assert extra.min() > -3e-4  # The reference moves by as much on an eight times finer lattice.
    assert extra.max() < 0.02


def test_fully_correlated_plants_add_their_quantiles():
    plants = Plants(SIZES, MEANS, 0.1, 1.0)
    exact = SIZES @ (MEANS - stats.beta.ppf(0.01, *plants.shapes()))
    assert 0 <= quantiles(plants.sources(), 0.99)[0] - exact < 0.02 * 0.1 * SIZES.sum()


def test_heavy_tails_that_offset_each_other():
    t, rho = stats.t(4, scale=5), 0.64
    z = np.linspace(-7, 7, 2801)
    weights, output = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), t.ppf(stats.norm.cdf(z))

    def miss(reserve):
        load = stats.norm.isf(t.sf(reserve + output))
        return weights @ stats.norm.sf((load - rho * z) / (1 - rho**2) ** 0.5)

    exact = optimize.brentq(lambda reserve: miss(reserve) - 0.001, 1, 200)
    assert exact == pytest.approx(29.56, abs=0.01)
    both = block(Parametric(t), [0, 0], weight=[1, -1])
    found = quantiles(together(both, members=[0, 1], correlation=rho), 0.999)[0]
    assert 0 <= found - exact < 0.01 * 6.2  # the deviation of the sum


def test_the_far_tail_that_one_of_many_members_makes_is_found():
    # Next to no correlation leaves the independent sum, which is convolved and not sampled.
    many = block(Parametric(stats.t(3)), np.zeros(100))
    found = quantiles(together(many, members=np.arange(100), correlation=1e-9), 0.99999)[0]
    assert found == pytest.approx(quantiles(together(many), 0.99999)[0], rel=0.03)


def test_discrete_members_keep_their_point_masses():
    # Both coins show 1 with the probability 1/4 + asin(0.5) / 2 pi = 1/3.
    coins = together(block(Empirical([0.0, 1.0]), [0, 0]), members=[0, 1], correlation=0.5)
    found = error_distribution(coins).quantile(np.array([[0.66, 0.67]]))[0]
    assert found == pytest.approx([1, 2], abs=0.003)


def test_members_that_cancel_need_nothing():
    both = block(Normal(1, truncate=3), [0, 0], weight=[1, -1])
    found = quantiles(together(both, members=[0, 1], correlation=1.0), 0.99)
    assert found == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("std", [1e-6, 0.01, 0.1, 0.3])
def test_tables_of_betas_agree_with_scipy(std):
    mean = np.array([0.003, 0.03, 0.2, 0.5, 0.9, 0.99])
    plants = Plants(np.ones(6), mean, std, 0.5, sign=1)
    errors, unit = Tabulator(np.arange(6)).errors(Summands(plants.sources()), 0, np.arange(6))
    inner = slice(64, -64, 8)
    for error, middle, a, b in zip(unit * errors, mean, *plants.shapes(), strict=True):
        # A steep curve may be off sideways, so the table is set between two shifted ones.
        low, high = (stats.beta.ppf(special.ndtr(SCORES[inner] + by), a, b) for by in (-5e-3, 5e-3))
        slack = 0.01 * stats.beta.std(a, b)
        assert (
            (low - slack < error[inner] + middle) & (error[inner] + middle < high + slack)
        ).all()


def test_a_row_does_not_depend_on_the_others():
    means = np.random.default_rng(0).uniform(0, 1, (6, 10)).round(1)
    sources = Plants(SIZES, means, 0.1, 0.5, load=10).sources()
    assert quantiles(sources.take(slice(4, 5)), 0.99) == quantiles(sources, 0.99)[4]


@pytest.mark.parametrize("load", [0, 30])
def test_contributions_are_the_derivatives_of_the_exact_quantile(load):
    plants, level = Plants(SIZES[-4:], MEANS[::3], 0.1, 0.4, load=load), np.array([0.99])

    def scaled(index, by):
        return replace(plants, capacity=plants.capacity * (1 + by * np.eye(4)[index])).exact(level)

    slopes = [(scaled(index, 0.05)[0] - scaled(index, -0.05)[0])[0] / 0.1 for index in range(4)]
    quantile, found = quantiles_and_contributions(plants.sources(), 0.99, np.arange(5))
    assert found[0, :4] == pytest.approx(slopes, rel=0.03)
    assert quantile == quantiles(plants.sources(), 0.99)
    assert found.sum() == pytest.approx(quantile[0])
