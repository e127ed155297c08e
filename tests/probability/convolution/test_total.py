import numpy as np
import pytest
from probability.cases import (
    block,
    brute_force,
    frozen,
    load,
    random_source,
    solar,
    together,
    unit,
    vendor,
    wind,
)
from scipy import stats

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution import total as convolution
from pypsa_chance.probability.convolution.total import error_distribution, quantiles
from pypsa_chance.probability.distributions.sources import Block, Sources, quantile_curve
from pypsa_chance.probability.distributions.standard import (
    Beta,
    Empirical,
    Normal,
    Parametric,
    WeibullWind,
)

# Off round numbers, where an outage rate could make the quantile a tie.
CONFIDENCES = np.concatenate([np.linspace(0.05, 0.95, 19), 1 - np.logspace(-1.5, -4, 12)]) + 1e-7


def assert_accurate_and_safe(known, negate=False):
    sources = together(*(source.block for source in known))
    distribution = error_distribution(sources.negated() if negate else sources)
    ours, std = distribution.quantile(CONFIDENCES[None])[0], distribution.std[0]
    step = max(std / 2000, sum(source.high - source.low for source in known) / 200_000)
    step = 2 ** np.round(np.log2(step))  # so that equal units are not all rounded one way
    x, above = brute_force(known, step, negate)
    slack = step * min(len(known) / 2, 1.5 * len(known) ** 0.5) * 1.001
    exact = x[len(x) - np.searchsorted(above[::-1], 1 - CONFIDENCES, "right")]
    assert np.abs(ours - exact).max() <= 0.01 * std + slack
    miss = above[np.searchsorted(x, ours + slack, "right") - 1]
    assert (miss <= np.minimum(1.02 * (1 - CONFIDENCES), 1.001 - CONFIDENCES)).all()
    assert (distribution.survival(ours[None])[0] <= 1 - CONFIDENCES + 1e-12).all()


@pytest.mark.parametrize("seed", range(40))
def test_random_mixtures_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, rng.choice([0.3, 2]), rng.choice([1, 2, 3, 5, 10]))
    assert_accurate_and_safe([random_source(rng, size) for size in sizes], negate=seed % 2)


HARD_CASES = {
    "unequal": lambda r: [solar(r.lognormal(0, 2), r.uniform(0, 0.9), 0.08) for _ in range(150)],
    "dawn": lambda r: [solar(1, 0.003, 0.08)] * 40,
    "wind farms": lambda r: [wind(r.uniform(1, 9), r.uniform(3, 12)) for _ in range(30)],
    "equal units": lambda r: [unit(1, 0.3)] * 100 + [solar(0.01, 0.5, 0.2)],
    "unequal units": lambda r: [unit(r.uniform(1, 9), 0.05) for _ in range(25)],
    "units and load": lambda r: [unit(r.uniform(1, 9), 0.05) for _ in range(25)] + [load(3)],
    "one large unit": lambda r: [unit(1000, 0.02)] + [vendor(3, 1, 1.5, 2)] * 100,
    "rare outage": lambda r: [unit(22, 4e-4), frozen(stats.t(4, scale=0.6))],
    "crowd and heavy tail": lambda r: [solar(5, 0.4, 0.08)] * 20 + [frozen(stats.t(4))],
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_match_brute_force(case):
    assert_accurate_and_safe(HARD_CASES[case](np.random.default_rng(0)))


def test_normals_are_exact():
    distribution = error_distribution(together(block(Normal([6, 8]), [100, 50])))
    assert distribution.quantile(0.95) == pytest.approx(16.448536270)
    assert distribution.survival(60) == pytest.approx(9.865876450e-10)
    assert distribution.expected_excess(0) == pytest.approx(10 / np.sqrt(2 * np.pi))
    assert distribution.quantile(1) == np.inf


@pytest.mark.parametrize(
    "sources",
    [
        Sources(2, ()),
        together(block(Normal(0), [[3], [4]]), block(Beta(0.1), [[0], [7]], 7)),
        together(block(WeibullWind(2, 3, 15, 25), [[0], [0]], [[5], [0]])),
        together(block(Normal(1), [[3], [4]], weight=0, rate=0.1)),
    ],
)
@pytest.mark.parametrize("step", [None, 0.5])
def test_no_uncertainty_is_exactly_zero(sources, step):
    distribution = error_distribution(sources, step)
    assert not distribution.quantile([[0.5, 0.99, 1]]).any()
    assert not distribution.survival(0).any()
    assert distribution.expected_excess(-2).tolist() == [2, 2]


def test_outage_table_lands_on_its_atoms():
    # 0 MW is out with 0.72, 50 with 0.18, 100 with 0.08 and 150 with 0.02.
    distribution = error_distribution(together(block(None, [100, 50], rate=[0.1, 0.2])))
    found = distribution.quantile([[0.72, 0.7201, 0.9, 0.98, 0.9801, 1]])
    assert found.tolist() == [[0, 50, 50, 100, 150, 150]]
    assert distribution.survival([[100 * (1 - 1e-9), 99.9]])[0] == pytest.approx([0.02, 0.1])
    assert distribution.expected_excess(75) == pytest.approx(0.08 * 25 + 0.02 * 75)
    assert (distribution.mean, distribution.std) == pytest.approx((20, np.sqrt(900 + 400)))


def test_samples_land_on_a_sample():
    sources = together(block(Empirical(np.arange(100) / 100, relative_to="forecast"), -10))
    assert quantiles(sources, 0.95) == pytest.approx(9.4)


def test_narrow_sources_that_fail_keep_their_steps():
    sources = together(block(Normal(1e-3), np.ones(60), weight=-1, rate=0.3))
    outages = stats.binom(60, 0.3)
    assert quantiles(sources, 0.99) == pytest.approx(outages.ppf(0.99), abs=0.01 * outages.std())


def test_quantile_curve_gives_its_quantiles_back():
    curve = quantile_curve([0.1, 0.5, 0.9, 0.99], np.array([[[8.0, 10, 10, 15]]]))
    sources = together(Block(curve, np.full((1, 1), 10.0), np.ones((1, 1))))
    found = error_distribution(sources).quantile([[0.1, 0.7, 0.99, 0.999, 1]])[0]
    beyond = 5 * (3.090232 - 1.281552) / (2.326348 - 1.281552)
    assert found == pytest.approx([-2, 0, 5, beyond, np.inf], abs=1e-3)
    assert quantiles(sources.negated(), 0.9) == pytest.approx(2)


@pytest.mark.parametrize("size", [0.005, 60_000])
def test_size_of_the_system_does_not_matter(size):
    def system(scale):
        parts = load(0.03 * scale, 3), wind(scale / 2, 7), solar(scale, 0.3, 0.1)
        return together(*(part.block for part in parts))

    assert quantiles(system(size), 0.99) == pytest.approx(size * quantiles(system(1), 0.99))


def test_far_tail_is_accurate_relatively():
    # A sum of gammas of one scale is a gamma, and a normal beside an outage is a mixture.
    gammas = error_distribution(together(block(Parametric(stats.gamma(3)), [0, 0])))
    tails = np.array([[1e-3, 1e-6, 1e-9]])
    assert gammas.survival(stats.gamma(6).isf(tails)) / tails == pytest.approx(1, abs=0.02)
    mixture = error_distribution(together(load(1).block, unit(2, 0.1).block))
    x = np.array([[4.0, 6.0, 7.6]])
    exact = 0.9 * stats.norm.sf(x) + 0.1 * stats.norm.sf(x - 2)
    assert mixture.survival(x) / exact == pytest.approx(1, abs=0.02)


def test_heavy_tail_is_followed_far_out():
    sources = together(block(Parametric(stats.t(1.5)), 0), load(0.01).block)
    tails = np.array([[1e-2, 1e-4, 1e-7, 1e-9]])
    found = error_distribution(sources).survival(stats.t(1.5).isf(tails))
    assert found / tails == pytest.approx(1, abs=0.02)


def test_top_of_the_support_is_exact():
    sources = together(load(2, 3).block, solar(10, 0.4, 0.1).block, unit(5, 1e-3).block)
    assert np.ravel(sources.support()) == pytest.approx([-6 - 6, 6 + 4 + 5])
    assert quantiles(sources, 1) == pytest.approx(15)
    assert quantiles(sources.negated(), 1) == pytest.approx(12)
    assert quantiles(together(wind(10, 5).block), 0.99) == 3  # calm, with 0.30


def varied_rows(rows=12):
    rng = np.random.default_rng(1)
    return [
        block(Normal(relative_std=0.1), rng.choice([0, 1, 50], (rows, 1))),
        block(Beta(0.05), rng.choice([0, 1, 4], (rows, 9)) * rng.integers(0, 2, (rows, 1)), 10),
        block(WeibullWind(2, 3, 15, 25), rng.choice([0, 2, 5], (rows, 1)), 10, rate=0.02),
    ]


def test_rows_and_order_of_sources_do_not_matter():
    blocks = varied_rows()
    sources = together(*blocks)
    whole = quantiles(sources, 0.99)
    alone = [quantiles(sources.take(np.array([row])), 0.99)[0] for row in range(sources.rows)]
    assert alone == pytest.approx(whole, rel=1e-10)
    assert quantiles(together(*blocks[::-1]), 0.99) == pytest.approx(whole, rel=1e-10)
    assert error_distribution(sources).take(slice(3, 7)).quantile(0.99) == pytest.approx(whole[3:7])


def test_rows_beyond_the_memory_budget_give_the_same(monkeypatch):
    sources = together(*varied_rows())
    whole = quantiles(sources, 0.9)
    monkeypatch.setattr(convolution, "_KEPT_NODES", 2000)
    distribution = error_distribution(sources)
    assert any(isinstance(table, int) for table in distribution.tables)
    assert distribution.quantile(0.9) == pytest.approx(whole, rel=1e-10)
    assert distribution.take(np.array([9, 0, 7])).quantile(0.9) == pytest.approx(whole[[9, 0, 7]])


def test_density_has_the_right_mean():
    x, probability = error_distribution(together(wind(10, 7).block, load(1).block)).density(0)
    speed = stats.weibull_min(2, scale=7)
    mean = speed.expect(lambda v: min(v - 3, 12) / 1.2, lb=3, ub=25)
    assert probability.sum() == pytest.approx(1, abs=1e-3)
    assert probability @ x == pytest.approx(3 - mean, abs=0.01)


def test_explicit_step_rounds_the_total_up_once():
    sources = together(block(Normal(1), np.zeros(100)))
    distribution = error_distribution(sources, 5)
    x, probability = distribution.levels()
    assert distribution.discrete and quantiles(sources, 0.95, 5) == 20
    assert np.array_equal(x, 5 * np.round(x / 5)) and probability.sum() == pytest.approx(1)
    assert distribution.survival([[20 * (1 - 1e-9), 24]]) == pytest.approx(stats.norm.sf(2))


def test_levels_keep_a_thin_top():
    sources = together(block(Beta(0.05), np.repeat([[5.0], [0.0]], 50, axis=1), 10))
    x, probability = error_distribution(sources, 3).levels()
    assert x[0, -1] == 252 and 0 < probability[0, -1] < 1e-9
    assert probability[1].tolist() == [1] + [0] * (x.shape[1] - 1)


def test_too_fine_a_step_names_one_that_works():
    sources = together(block(Normal([[1], [1000]]), [[0], [0]]))
    with pytest.raises(ChanceError, match=r"step of 1e-06 MW.*Use a step of 1 MW"):
        quantiles(sources, 0.9, 1e-6)
    assert quantiles(sources, 0.9, 1).tolist() == [2, 1282]


@pytest.mark.parametrize("step", [0, -1, np.nan, np.inf, "1", True])
def test_bad_step(step):
    with pytest.raises(ChanceError, match="positive number"):
        error_distribution(Sources(1, ()), step)


def test_too_many_sources():
    with pytest.raises(ChanceError, match="limit of 100,000"):
        quantiles(together(block(Normal(1), np.zeros(100_001))), 0.9)
