"""Speed, accuracy and memory of the convolution, beside NumPy sampling. Times are CPU times."""

import time
import tracemalloc

import numpy as np
from scipy import stats

from pypsa_chance.probability.convolution import error_distribution, quantiles
from pypsa_chance.probability.distributions import Beta
from pypsa_chance.probability.sources import Block, Sources

CONFIDENCE = 0.99
STD_PU = 0.08
DRAWS = 10_000
SAMPLED_ROWS = 48


def plants(rows, count):
    rng = np.random.default_rng(0)
    capacity = np.broadcast_to(rng.uniform(10, 200, count), (rows, count))
    return rng.uniform(0.02, 0.9, (rows, count)), capacity


def as_sources(mean, capacity):
    forecast, fields = mean * capacity, {"std_pu": np.full(mean.shape, STD_PU)}
    variable = Beta.variable({}, fields, forecast, capacity, str)
    return Sources(len(mean), (Block(variable, forecast, -np.ones(mean.shape)),))


def shapes(mean):
    total = mean * (1 - mean) / STD_PU**2 - 1
    return mean * total, (1 - mean) * total


def by_sampling(mean, capacity):
    rng, result = np.random.default_rng(1), []
    for row, size in zip(mean, capacity, strict=True):
        output = rng.beta(*shapes(row), (DRAWS, len(row)))
        result.append(np.quantile((row - output) @ size, CONFIDENCE))
    return np.array(result)


def by_brute_force(mean, capacity, step=0.05):
    """One row's quantile, with each plant rounded to a step of about std / 2,000."""
    size = 2 ** int(np.log2(capacity.sum() / step + len(mean)) + 1)
    spectrum = 1.0
    for a, b, top in zip(*shapes(mean), capacity, strict=True):
        below = stats.beta.cdf(np.arange(-0.5, top / step + 1) * step, a, b, scale=top)
        spectrum = spectrum * np.fft.rfft(np.diff(below), size)
    output = np.interp(1 - CONFIDENCE, np.cumsum(np.fft.irfft(spectrum)), np.arange(size) + 0.5)
    return mean @ capacity - output * step


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def seconds(rows, count):
    mean, capacity = plants(rows, count)
    return timed(lambda: quantiles(as_sources(mean, capacity), CONFIDENCE))[1]


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    mean, capacity = plants(8760, 100)
    ours, year = timed(lambda: quantiles(as_sources(mean, capacity), CONFIDENCE))
    sampled, part = timed(lambda: by_sampling(mean[:SAMPLED_ROWS], capacity[:SAMPLED_ROWS]))
    sampling = part * len(mean) / SAMPLED_ROWS
    print(f"100 Beta sources by 8,760 rows: {year:.1f} s")
    print(f"sampling, {DRAWS:,} draws a row: {sampling:.0f} s, scaled from {SAMPLED_ROWS} rows")
    print(f"  {sampling / year:.0f} times faster (target 10, aim 50)")

    exact = np.array([by_brute_force(mean[row], capacity[row]) for row in range(8)])
    std = STD_PU * np.linalg.norm(capacity[0])
    for name, found in {"convolution": ours, "sampling": sampled}.items():
        print(f"worst error in 8 rows, {name}: {np.abs(found[:8] - exact).max() / std:.2%} of std")

    base = seconds(876, 100)
    print(f"ten times the rows: {year / base:.1f} times the time (target 12)")
    print(f"ten times the sources: {seconds(876, 1000) / base:.1f} times the time (target 12)")

    sources = as_sources(mean, capacity)
    print(f"peak of quantiles: {peak_megabytes(lambda: quantiles(sources, CONFIDENCE)):.0f} MB")
    print(
        f"peak of error_distribution: {peak_megabytes(lambda: error_distribution(sources)):.0f} MB"
    )


if __name__ == "__main__":
    main()
