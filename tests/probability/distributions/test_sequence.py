import numpy as np
import pytest
from folders import ROOT
from probability.cases import block, brute_force, load, solar, together, wind
from scipy import stats

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.total import paper_distribution, quantiles
from pypsa_chance.probability.distributions.sequence import ProbabilisticSequence
from pypsa_chance.probability.distributions.standard import Beta, Normal, WeibullWind

A = ProbabilisticSequence([0.2, 0.5, 0.3], 2)
B = ProbabilisticSequence([0.6, 0.4], 2)


def test_operations_by_hand():
    assert A.expectation() == pytest.approx(2.2)
    assert (A + B).probabilities == pytest.approx([0.12, 0.38, 0.38, 0.12])
    assert (A - B).levels.tolist() == [-2, 0, 2, 4]
    assert (A - B).probabilities == pytest.approx([0.08, 0.32, 0.42, 0.18])
    assert A.subtract_folded(B).probabilities == pytest.approx([0.4, 0.42, 0.18])
    assert A.quantile([0.2, 0.7, 0.71, 1]).tolist() == [0, 2, 4, 4]
    assert A.cdf([-1, 0, 3, 4]) == pytest.approx([0, 0.2, 0.7, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ProbabilisticSequence([0.5, 0.4], 1), "sum to 1"),
        (lambda: ProbabilisticSequence([1.5, -0.5], 1), "negative"),
        (lambda: ProbabilisticSequence([1], 0), "positive"),
        (lambda: A + ProbabilisticSequence([1], 3), "same step"),
        (lambda: A.subtract_folded(ProbabilisticSequence([1], 2, 0.5)), "multiple of the step"),
        (lambda: A.quantile(95), "between 0 and 1"),
        (lambda: Beta(0.1).sequence(1, mean=3), "capacity"),
        (lambda: Normal([1, 2]).sequence(1, mean=3), "one finite number for std"),
        (lambda: Normal(1).sequence(1e-9, mean=3), "Use a step of"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ChanceError, match=message):
        make()


def test_wind_sequence_holds_both_point_masses():
    sequence = WeibullWind(2, 3, 15, 25, 10).sequence(0.0025, mean=0, capacity=0.06)
    assert len(sequence.probabilities) == 25
    storm = np.exp(-6.25)
    assert sequence.probabilities[0] == pytest.approx(1 - np.exp(-(0.325**2)) + storm)
    assert sequence.probabilities[-1] == pytest.approx(np.exp(-(1.475**2)) - storm)


def test_rounding_noise_adds_no_level():
    # In floating point, 0.07 / 0.01 is just above 7.
    assert len(Beta(0.2).sequence(0.01, mean=0.03, capacity=0.07).probabilities) == 8


def test_load_sequence_starts_at_zero():
    sequence = Normal(1, truncate=2).sequence(1, mean=5)
    inner = np.diff(stats.truncnorm(-2, 2).cdf([-2, -1.5, -0.5, 0.5, 1.5, 2]))
    assert sequence.probabilities == pytest.approx([0, 0, 0, *inner])


def test_paper_distribution_folds_and_shifts():
    # Load 1.2 rounds to 1; the unit gives 3 or 0. Net load is -2 or 1, scheduled at -1.8.
    sources = together(block(Normal(0), 1.2), block(None, 3, rate=0.25))
    x, probability = paper_distribution(sources, 1, fold_at=np.array([1.8])).levels()
    assert x[0] == pytest.approx([1.8, 2.8]) and probability[0] == pytest.approx([0.75, 0.25])
    assert paper_distribution(sources, 1, -np.inf).quantile(0.5) == pytest.approx(-0.2)


def test_paper_distribution_refuses_correlation():
    sources = together(block(Normal(1), [1, 2]), members=[0, 1], correlation=0.5)
    with pytest.raises(ChanceError, match="independent"):
        paper_distribution(sources, 1, 0)


def test_decc_is_under_covered_by_the_paper_and_covered_by_the_default():
    table = ROOT / "networks" / "decc" / "hours.csv"
    paper, default = [], []
    for _, mean, shape, scale, sun, spread in np.loadtxt(table, delimiter=",", skiprows=1):
        known = [load(mean / 10, 3), wind(60, scale, shape)]
        known += [solar(120, sun, spread)] if sun else []
        blocks = [block(Normal(mean / 10, truncate=3), mean), *(k.block for k in known[1:])]
        sources = together(*blocks)
        scheduled = sum(b.weight * b.reference for b in blocks)[0]
        x, above = brute_force(known, 0.005)
        rounded = paper_distribution(sources, 2.5, -scheduled).quantile(0.95)
        paper.append(1 - np.interp(rounded[0], x, above))
        default.append(1 - np.interp(quantiles(sources, 0.95)[0], x, above))
    assert sum(np.array(paper) < 0.95) == 11
    assert min(paper) == pytest.approx(0.94, abs=0.001)
    assert default == pytest.approx(np.full(24, 0.9503), abs=0.0004)
