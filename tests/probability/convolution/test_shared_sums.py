"""Sums that are shared out among assets, against the algebra of normal errors."""

import numpy as np
from pytest import approx
from scipy.stats import norm, t

from pypsa_chance.probability.convolution.shared_sums import SharedSums
from pypsa_chance.probability.convolution.total import quantiles
from pypsa_chance.probability.distributions.families import Gaussian
from pypsa_chance.probability.distributions.sources import Block, Correlation, Sources, Variable

ZONE = np.array([0, 0, 1, 1, 1])
IN_ZONE = np.eye(2)[ZONE]
LOADINGS = np.random.default_rng(0).uniform(-0.3, 0.7, (5, 2))
CORRELATION = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))
BIAS, SPREAD = np.array([1.0, -2, 0, 3, 0]), np.array([3.0, 10, 5, 1, 8])
COVARIANCE = CORRELATION * np.outer(SPREAD, SPREAD)
NEARLY_NORMAL = 1e4


def shared(spread=SPREAD, freedom=NEARLY_NORMAL):
    """The sums are those of `COVARIANCE`, whatever the assets' own `spread`."""
    of_sums = IN_ZONE.T @ COVARIANCE @ IN_ZONE
    std = np.sqrt(np.diag(of_sums))
    block = Block(Variable(Gaussian(), BIAS @ IN_ZONE, std), np.zeros((1, 2)), np.ones((1, 2)))
    sums = Sources(1, (block,), (Correlation(np.arange(2), of_sums / np.outer(std, std)),))
    return SharedSums(
        sums, ZONE, np.ones((1, 5), bool), BIAS[None], spread[None], LOADINGS, freedom
    )


def test_normal_errors_come_back_exactly_across_zones():
    weights = np.vstack([np.eye(5), np.random.default_rng(1).uniform(-1, 1, (10, 5))])
    std = np.sqrt(((weights @ COVARIANCE) * weights).sum(axis=1))
    found = quantiles(shared().weighted(np.zeros(15, int), weights), 0.99)
    assert (found - weights @ BIAS) / std == approx(norm.ppf(0.99), abs=0.01)
    drawn = shared().draw(0, 100_000, np.random.default_rng(2))
    assert np.cov(drawn.T) == approx(COVARIANCE, rel=0.02, abs=0.7)


def test_a_weighted_sum_that_owes_nothing_to_the_zones_sums_is_students_t():
    with_sums = COVARIANCE @ IN_ZONE
    weights = np.ones(5) - with_sums @ np.linalg.lstsq(with_sums, np.ones(5), rcond=None)[0]
    scale = np.sqrt(weights @ COVARIANCE @ weights / 2)  # t with 4 degrees has a variance of 2
    expected, errors = weights @ BIAS + scale * t.ppf(0.999, 4), shared(freedom=4)
    found = quantiles(errors.weighted(np.zeros(1, int), weights[None]), 0.999)
    assert found == approx(expected, rel=0.01)
    drawn = errors.draw(0, 400_000, np.random.default_rng(3)) @ weights
    assert np.quantile(drawn, 0.999) == approx(expected, rel=0.05)


def test_a_zone_whose_assets_never_erred_keeps_its_sum_to_itself():
    drawn = shared(SPREAD * ZONE).draw(0, 50_000, np.random.default_rng(4))
    assert (drawn @ IN_ZONE).var(axis=0) == approx(np.diag(IN_ZONE.T @ COVARIANCE @ IN_ZONE), 0.03)
    assert drawn[:, 2:].std(axis=0) == approx(SPREAD[2:], rel=0.1)
