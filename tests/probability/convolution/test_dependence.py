"""Correlation, sampling and contributions."""

from dataclasses import replace

import numpy as np
import pytest
from probability.cases import block, load, solar, together, unit, vendor, wind
from scipy import stats

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.contributions import contributions
from pypsa_chance.probability.convolution.sampling import sample_errors
from pypsa_chance.probability.convolution.total import error_distribution, quantiles
from pypsa_chance.probability.distributions.standard import Beta, Normal, Parametric

Z99 = 2.3263478740
MATRIX = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])


@pytest.mark.parametrize("correlation", [0.5, np.array([[1, 0.5], [0.5, 1]])])
def test_correlation_is_of_values_not_of_errors(correlation):
    normals = block(Normal([3, 4]), [9, 9], weight=[1, -1])
    sources = together(normals, members=[0, 1], correlation=correlation)
    assert quantiles(sources, 0.99) == pytest.approx(Z99 * np.sqrt(9 + 16 - 12))


def test_copula_agrees_with_a_closed_form_far_out():
    nearly_normal = block(Normal([1, 2, 3], truncate=20), [0, 0, 0], weight=[1, -1, 1])
    distribution = error_distribution(
        together(nearly_normal, members=[0, 1, 2], correlation=MATRIX)
    )
    std, levels = np.sqrt(14 - 2.8 - 1.8), np.array([[0.5, 0.95, 0.9999]])
    over = distribution.quantile(levels) / std - stats.norm.ppf(levels)
    assert ((over >= 0) & (over < 0.01)).all()
    with pytest.raises(ChanceError, match="too far out"):
        distribution.quantile(1 - 1e-7)


def test_copula_and_sampler_agree_with_scipy():
    rng, draws = np.random.default_rng(0), 100_000
    scores = rng.multivariate_normal(np.zeros(3), MATRIX, draws)
    output = 10 * stats.beta(3, 12).ppf(stats.norm.cdf(scores)) * (rng.random((draws, 3)) > 0.02)
    errors = (2 - output).sum(axis=1) + rng.normal(0, 0.5, draws)
    blocks = block(Beta(0.1), [2, 2, 2], 10, rate=0.02), load(0.5).block
    sources = together(*blocks, members=[0, 1, 2], correlation=MATRIX)
    assert (errors > quantiles(sources, 0.95)).mean() == pytest.approx(0.0495, abs=0.002)
    assert stats.ks_2samp(errors, sample_errors(sources, draws, rng)[:, 0]).pvalue > 0.01


@pytest.mark.parametrize("persistence", [0, 0.8])
@pytest.mark.parametrize("draws", [900, 20_000])
@pytest.mark.parametrize(
    "known", [load(2, 1.5), solar(5, 0.2, 0.2), wind(5, 14), unit(5, 0.2), vendor(5, 0.5, 2, 4.5)]
)
def test_draws_follow_the_distribution(known, draws, persistence):
    sources = together(known.block).take(np.zeros(3, int))
    errors = sample_errors(sources, draws, np.random.default_rng(1), persistence)[:, 2]
    values = errors * known.block.weight.item() + known.block.reference.item()
    x, rate = np.linspace(known.low, known.high, 12)[1:-1], known.block.rate.item()
    expected = rate + (1 - rate) * known.cdf(x)
    assert (values[:, None] <= x).mean(axis=0) == pytest.approx(expected, abs=1.7 / draws**0.5)


def test_persistence_links_neighbouring_rows():
    rng = np.random.default_rng(2)
    errors = sample_errors(together(block(Normal(1), np.zeros((3, 2)))), 20_000, rng, 0.8)
    assert np.corrcoef(errors.T)[0] == pytest.approx([1, 0.8, 0.64], abs=0.02)
    out = sample_errors(together(block(None, np.ones((2, 1)), rate=0.5)), 20_000, rng, 0.5)
    assert out.all(axis=1).mean() == pytest.approx(1 / 3, abs=0.01)  # 1/4 + asin(0.5) / 2 pi


def test_contributions_of_normals():
    sources = together(block(Normal([3, 4, 12]), [0, 0, 0]))
    assert contributions(sources, 0.99, [0, 0, -1])[0] == pytest.approx([Z99 * 25 / 13])


def test_contributions_of_gammas_are_in_proportion_to_their_shapes():
    sources = together(*(block(Parametric(stats.gamma(shape)), 0) for shape in (2, 6)))
    expected = stats.gamma(8).ppf(0.99) * np.array([0.25, 0.75])
    assert contributions(sources, 0.99, [0, 1])[0] == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("truncate", [None, 20])
def test_tiny_group_contributes_its_variance(truncate):
    sources = together(load(1, truncate).block, block(Beta(0.1), 3, 10, weight=-1e-5))
    assert contributions(sources, 0.99, [-1, 0]) / 1e-10 == pytest.approx(Z99, rel=0.01)


@pytest.mark.parametrize("group", [{}, {"members": [1, 2], "correlation": 0.5}])
def test_contributions_are_the_derivatives_of_the_quantile(group):
    blocks = [load(1).block, solar(10, 0.3, 0.1).block, wind(10, 7).block, unit(3, 0.05).block]

    def scaled(index, by):
        changed = replace(blocks[index], weight=by * blocks[index].weight)
        return quantiles(together(*blocks[:index], changed, *blocks[index + 1 :], **group), 0.99)[0]

    found = contributions(together(*blocks, **group), 0.99, np.arange(4))[0]
    slopes = [(scaled(index, 1.05) - scaled(index, 0.95)) / 0.1 for index in range(4)]
    assert found == pytest.approx(slopes, abs=0.04)
    assert found.sum() == pytest.approx(scaled(0, 1))


def test_contributions_at_full_confidence():
    sources = together(load(1, 3).block, solar(10, 0.3, 0.1).block, unit(4, 0.05).block)
    assert contributions(sources, 1, [0, 1, 1])[0] == pytest.approx([3, 7])
