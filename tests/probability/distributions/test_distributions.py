import json
import pickle

import numpy as np
import pandas as pd
import pytest
from probability.cases import block, together
from scipy import stats

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.probability.convolution.total import error_distribution, quantiles
from pypsa_chance.probability.distributions.fitting import fit_beta, fit_weibull
from pypsa_chance.probability.distributions.standard import (
    KINDS,
    Beta,
    Empirical,
    Normal,
    Parametric,
    Quantiles,
    WeibullWind,
)


class Custom(stats.rv_continuous):
    def _pdf(self, x):
        return np.ones_like(x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(), "either std"),
        (lambda: Normal(1, 0.1), "not both"),
        (lambda: Normal(-1), "std must be 0 or more, not -1"),
        (lambda: Normal(np.nan), "finite"),
        (lambda: Normal("5%"), "must be a number"),
        (lambda: Normal(1, truncate=0), "truncate"),
        (lambda: Beta(8), "between 0 and 1, not 8"),
        (lambda: block(Beta(0.1), 11, 10), "here: Beta needs a forecast"),
        (lambda: block(Beta(0.1), 1), "cannot describe a load"),
        (lambda: WeibullWind(2, 15, 3, 25), "rated must be above cut_in"),
        (lambda: WeibullWind(2, 3, 15, 10), "cut_out"),
        (lambda: WeibullWind(2, 3, 15, 25, 0), "scale must be positive"),
        (lambda: Empirical([]), "one column"),
        (lambda: Empirical([1, np.nan]), "position 1"),
        (lambda: Empirical([1], relative_to="mean"), "relative_to"),
        (lambda: Quantiles({10: 1, 90: 2}), "10 is not a level"),
        (lambda: Quantiles({0.5: 1}), "at least two"),
        (lambda: Quantiles({0.1: 1, "P10": 1, 0.5: 2}), "only once"),
        (lambda: Quantiles({"P10": 5, "P90": 2}), "cross"),
        (lambda: Quantiles({0.1: 10, 0.9: 50}, relative_to="capacity"), "per unit"),
        (lambda: Parametric(stats.t), "its parameters"),
        (lambda: Parametric(stats.t(-1)), "does not accept"),
        (lambda: Parametric(stats.t([3, 4])), "one number"),
        (lambda: Parametric(stats.cauchy()), "too heavy"),
        (lambda: Parametric(Custom(a=0, b=1, name="norm")()), "cannot be stored"),
        (lambda: fit_weibull([3, -999, 4, 5]), "-999"),
        (lambda: fit_weibull([0, 0, 0, 4]), "two different"),
        (lambda: fit_beta([10, 20, 30]), "between 0 and 1"),
        (lambda: fit_beta([0.1] * 4, by=[1, 1, 1, 2]), "for 2, but there are 1"),
        (lambda: fit_beta([0.1] * 4, by=[1, 2]), "one label for each"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ChanceError, match=message):
        make()


@pytest.mark.parametrize(
    ("declared", "fields", "settings"),
    [
        (Normal(relative_std=0.1, truncate=3), {"relative_std": 0.1}, {"truncate": 3}),
        (Beta(0.1), {"std_pu": 0.1}, {}),
        (WeibullWind(2, 3, 15, 25), {"shape": 2, "cut_in": 3, "rated": 15, "cut_out": 25}, {}),
        (Empirical(np.array([2, 1])), {}, {"errors": [2, 1], "relative_to": None}),
        (
            Quantiles({"P90": 5, "10%": 1}),
            {"q0": 1, "q1": 5},
            {"levels": [0.1, 0.9], "relative_to": None},
        ),
        (
            Parametric(stats.t(4, scale=2), relative_to="forecast"),
            {},
            {"name": "t", "parameters": {"df": 4, "scale": 2}, "relative_to": "forecast"},
        ),
    ],
)
def test_stored_format(declared, fields, settings):
    copy = pickle.loads(pickle.dumps(declared))
    assert KINDS[copy.kind] is type(declared)
    assert copy.fields() == fields
    assert json.loads(json.dumps(copy.settings(), allow_nan=False)) == settings


def test_a_stored_name_must_be_a_distribution():
    settings = {"name": "describe", "parameters": {}, "relative_to": None}
    with pytest.raises(ChanceError, match="not a distribution"):
        Parametric.variable(settings, {}, np.ones((1, 1)), None, str)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.norm(1, 2),
        stats.skewnorm(4, -1, 3),
        stats.truncnorm(-1, np.inf),
        stats.poisson(3, loc=-2),
        stats.rv_discrete(values=([-1, 4, 9], [0.5, 0.45, 0.05])),
        stats.rv_histogram(([0, 1, 0, 3], [-1, 0, 1, 2, 3]))(loc=1, scale=2),
    ],
)
def test_scipy_distributions_keep_their_quantiles(frozen):
    declared = Parametric(frozen, relative_to="forecast")
    json.dumps(declared.settings(), allow_nan=False)
    levels = np.array([[0.1, 0.6, 0.99]])
    found = error_distribution(together(block(declared, 10))).quantile(levels)
    assert found == pytest.approx(10 * frozen.ppf(levels), abs=0.1 * frozen.std())


def test_beta_is_capped_with_one_warning():
    with pytest.warns(ChanceWarning, match="2 of 4") as caught:
        sources = together(block(Beta(0.2), [[0.1], [9.9], [5], [0]], 10))
    capped = 10 * 0.99 * np.sqrt(0.01 * 0.99)
    assert len(caught) == 1
    assert error_distribution(sources).std == pytest.approx([capped, capped, 2, 0])


def test_beta_from_irradiance():
    p_nom, p_max_pu, beta = Beta.from_irradiance(400, 150, maximum=1000, area=600, efficiency=0.2)
    assert (p_nom, p_max_pu, beta.std_pu) == pytest.approx((0.12, 0.4, 0.15))


def mean_output(shape, scale):
    return stats.weibull_min(shape, scale=scale).expect(lambda v: min(v - 3, 12) / 12, lb=3, ub=25)


def test_weibull_scale_gives_the_forecast_on_the_low_wind_branch():
    means, shapes = np.array([1e-6, 0.05, 0.3, 0.6]), np.array([2, 1.2, 3, 2])
    scales = block(WeibullWind(shapes, 3, 15, 25), means, 1).variable.family.scale[0]
    for mean, shape, scale in zip(means, shapes, scales, strict=True):
        assert mean_output(shape, scale) == pytest.approx(mean, rel=1e-4)
        assert mean_output(shape, scale * 1.01) > mean


def test_unreachable_wind_forecast_is_a_covered_bias():
    with pytest.warns(ChanceWarning, match="No Weibull scale"):
        sources = together(block(WeibullWind(2, 3, 15, 25), 1, 1))
    best = max(mean_output(2, scale) for scale in np.arange(14, 16, 0.25))
    assert error_distribution(sources).mean == pytest.approx(1 - best, abs=1e-3)


def test_quantiles_of_a_generator_stay_within_its_capacity():
    declared = Quantiles({0.1: 0.2, 0.5: 0.5, 0.9: 0.9}, relative_to="capacity")
    sources = together(block(declared, 5, 10))
    assert error_distribution(sources).quantile([[0.9, 0.999, 1]])[0] == pytest.approx([3, 5, 5])
    assert quantiles(sources.negated(), 0.999) == pytest.approx(5)


def test_quantiles_take_a_frame():
    declared = Quantiles(pd.DataFrame({"P90": [3.0, 4.0], "P10": [1.0, 2.0]}))
    assert declared.fields()["q0"].tolist() == [1, 2]


def test_weibull_fit_is_not_misled_by_calms_and_gaps():
    speeds = 6 * np.random.default_rng(0).weibull(2, 20_000)
    speeds[speeds < 2] = 0  # a stiff anemometer
    speeds[::50] = np.nan
    assert fit_weibull(speeds) == pytest.approx((2, 6), rel=0.02)


def test_fits_by_label():
    fit = fit_beta([0, 0, 0, 0.2, 0.2, 0.6, 0.6, np.nan], by=[0, 0, 0, 12, 12, 12, 12, 12])
    assert fit.mean_pu.to_dict() == pytest.approx({0: 0, 12: 0.4})
    assert fit.std_pu.to_dict() == pytest.approx({0: 0, 12: 0.2})
