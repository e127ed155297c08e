"""Sources for the tests, each beside its CDF written with scipy.stats, and a brute-force sum."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, stats

from pypsa_chance.errors import ChanceWarning
from pypsa_chance.probability.distributions.sources import Block, Correlation, Sources, certain
from pypsa_chance.probability.distributions.standard import (
    Beta,
    Empirical,
    Normal,
    Parametric,
    Quantiles,
    WeibullWind,
)


def block(distribution, forecast, capacity=None, *, weight=None, rate=None):
    """Loads, or generators if there is a capacity or no distribution."""
    forecast = np.atleast_2d(np.asarray(forecast, float))

    def dense(values):
        return None if values is None else np.broadcast_to(values, forecast.shape).astype(float)

    variable = certain(forecast)
    if distribution is not None:
        fields = {key: dense(value) for key, value in distribution.fields().items()}
        variable = distribution.variable(
            distribution.settings(), fields, forecast, dense(capacity), lambda mask: "here"
        )
    if weight is None:
        weight = 1 if capacity is None and distribution is not None else -1
    return Block(variable, forecast, dense(weight), dense(rate))


def capped_beta(std, forecast, capacity):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChanceWarning)
        return block(Beta(std), forecast, capacity)


def together(*blocks, members=None, correlation=None):
    groups = () if members is None else (Correlation(np.array(members), correlation),)
    return Sources(blocks[0].shape[0], blocks, groups)


@dataclass
class Known:
    """One source in one row, with the CDF of its value and bounds on that value."""

    block: Block
    cdf: Any
    low: float
    high: float


def load(std, truncate=None):
    limit = truncate or 8
    cdf = stats.truncnorm(-limit, limit, 0, std).cdf if truncate else stats.norm(0, std).cdf
    return Known(block(Normal(std, truncate=truncate), 0), cdf, -limit * std, limit * std)


def solar(capacity, mean, std):
    total = mean * (1 - mean) / min(std**2, 0.99**2 * mean * (1 - mean)) - 1
    cdf = stats.beta(mean * total, (1 - mean) * total, scale=capacity).cdf
    return Known(capped_beta(std, mean * capacity, capacity), cdf, 0, capacity)


def wind(capacity, scale, shape=2.0):
    speed = stats.weibull_min(shape, scale=scale)

    def cdf(x):
        ramp = speed.cdf(3 + 12 * np.clip(x / capacity, 0, 1)) + speed.sf(25)
        return np.where(x < 0, 0, np.where(x >= capacity, 1, ramp))

    declared = block(WeibullWind(shape, 3, 15, 25, scale), 0.3 * capacity, capacity)
    return Known(declared, cdf, 0, capacity)


def unit(size, rate):
    return Known(block(None, size, rate=rate), lambda x: 1.0 * (x >= size), 0, size)


def samples(errors):
    cdf = stats.ecdf(errors).cdf.evaluate
    return Known(block(Empirical(errors), 0), cdf, min(errors), max(errors))


def frozen(distribution):
    low, high = distribution.ppf([1e-8, 1 - 1e-8])
    return Known(block(Parametric(distribution), 0), distribution.cdf, low, high)


def vendor(capacity, low, middle, high):
    z = stats.norm.ppf(0.9)

    def cdf(x):
        score = z * (x - middle) / np.where(x < middle, middle - low, high - middle)
        return np.where(x < 0, 0, np.where(x >= capacity, 1, stats.norm.cdf(score)))

    declared = Quantiles({0.1: low, 0.5: middle, 0.9: high})
    return Known(block(declared, middle, capacity), cdf, 0, capacity)


def random_source(rng, size):
    makers = [
        lambda: load(size / 10),
        lambda: load(size / 10, rng.choice([1.0, 3.0])),
        lambda: solar(size, rng.uniform(0.02, 0.98), rng.uniform(0.02, 0.3)),
        lambda: solar(size, 10 ** rng.uniform(-4, -1.5), 0.08),
        lambda: wind(size, rng.uniform(2.5, 16), rng.uniform(1.5, 3)),
        lambda: unit(size, 10 ** rng.uniform(-3.5, -0.7)),
        lambda: samples(size / 10 * rng.standard_t(4, rng.choice([5, 50, 2000]))),
        lambda: frozen(stats.t(rng.choice([4, 8]), scale=size / 20)),
        lambda: vendor(size, *np.sort(rng.uniform(0, size, 3))),
    ]
    return makers[rng.integers(len(makers))]()


def brute_force(known, step, negate=False):
    """Errors and P(error > each), with every value rounded to the nearest multiple of `step`.

    The errors are off by at most half a step for each source.
    """
    origin, parts = 0.0, []
    for source in known:
        first, last = int(np.floor(source.low / step)), int(np.ceil(source.high / step))
        below = source.cdf((np.arange(first, last) + 0.5) * step)
        masses = np.diff(below, prepend=0, append=1)
        if rate := source.block.rate.item():
            masses *= 1 - rate
            masses[-first] += rate
        weight = source.block.weight.item() * (-1 if negate else 1)
        origin += weight * ((first if weight > 0 else last) * step - source.block.reference.item())
        parts.append(masses if weight > 0 else masses[::-1])
    while len(parts) > 1:
        parts.sort(key=len, reverse=True)
        one, two = parts.pop(), parts.pop()
        size = len(one) + len(two) - 1
        padded = fft.next_fast_len(size, real=True)
        parts.append(fft.irfft(fft.rfft(one, padded) * fft.rfft(two, padded), padded)[:size])
    above = np.append(np.cumsum(np.maximum(parts[0], 0)[:0:-1])[::-1], 0)
    return origin + step * np.arange(len(above)), above
