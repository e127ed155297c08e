"""Speed, accuracy and memory of the convolution, beside NumPy sampling. Times are CPU times."""

import itertools
import time
import tracemalloc
from functools import partial

import numpy as np
import pypsa
from measure import quiet
from scipy import stats

import pypsa_chance as pc
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.probability.distributions.sources import Block, Correlation, Sources
from pypsa_chance.probability.distributions.standard import Parametric

CONFIDENCE = 0.99
STD_PU = 0.08
DRAWS = 10_000
SAMPLED_ROWS = 48


def plants(rows, count):
    rng = np.random.default_rng(0)
    capacity = np.broadcast_to(rng.uniform(10, 200, count), (rows, count))
    return rng.uniform(0.02, 0.9, (rows, count)), capacity


def as_network(mean, capacity):
    n, names = pypsa.Network(), [f"plant {i}" for i in range(mean.shape[1])]
    n.set_snapshots(range(len(mean)))
    n.add("Bus", "grid")
    n.add("Generator", names, bus="grid", p_nom=capacity[0], p_max_pu=mean)
    pc.set_uncertainty(n, "Generator", names, pc.Beta(STD_PU))
    return n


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


def by_common_factor(distribution, low, high, step, count, correlation):
    """Errors and their survival for equal, correlated sources, by quadrature over the factor."""
    levels = np.arange(round(low / step), round(high / step) + 1)
    scores = stats.norm.ppf(distribution.cdf((levels[:-1] + 0.5) * step))
    size = 2 ** int(np.log2(len(levels) * (4 if low < 0 else count)) + 1)
    factors, spectrum = np.linspace(-6.5, 6.5, 131), 0
    for factor in factors:
        below = stats.norm.cdf(scores, correlation**0.5 * factor, (1 - correlation) ** 0.5)
        masses = np.bincount(levels % size, np.diff(below, prepend=0, append=1), size)
        spectrum = spectrum + 0.1 * stats.norm.pdf(factor) * np.fft.rfft(masses) ** count
    shift = size // 2 if low < 0 else 0
    above = 1 - np.cumsum(np.roll(np.fft.irfft(spectrum), shift))
    return (np.arange(size) - shift + 0.5) * step, above


def correlated():
    confidences = np.array([0.95, 0.99, 0.999, 0.9999, 0.99999])
    print(f"correlated groups of 3 to 100, worst case at {confidences}")
    for name, distribution, *grid in [
        ("Beta(2, 8)", stats.beta(2, 8), 0, 1, 0.002),
        ("Beta(0.02, 2)", stats.beta(0.02, 2), 0, 1, 0.001),
        ("t(6)", stats.t(6), -80, 80, 0.02),
        ("t(3)", stats.t(3), -400, 400, 0.05),
    ]:
        misses, extras = [], []
        for count, correlation in itertools.product((3, 10, 40, 100), (0.02, 0.3)):
            zeros, group = np.zeros((1, count)), Correlation(np.arange(count), correlation)
            variable = Parametric.variable(
                Parametric(distribution).settings(), {}, zeros, None, str
            )
            ours = error_distribution(Sources(1, (Block(variable, zeros, zeros + 1),), (group,)))
            found = ours.quantile(confidences[None])[0]
            x, above = by_common_factor(distribution, *grid, count, correlation)
            misses.append(np.interp(found, x, above) / (1 - confidences))
            extras.append((found - np.interp(confidences - 1, -above, x)) / ours.std)
        miss, extra = np.max(misses, axis=0).round(3), np.max(extras, axis=0).round(2)
        print(f"  {name}: true over allowed misses {miss}, extra reserve in std {extra}")


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def sized(rows, count):
    """The requirement, its CPU time, and the MB that it needs beside the network."""
    work = partial(pc.requirement, as_network(*plants(rows, count)), CONFIDENCE)
    return *timed(work), peak_megabytes(work)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    mean, capacity = plants(8760, 100)
    ours, year, memory = sized(8760, 100)
    sampled, part = timed(lambda: by_sampling(mean[:SAMPLED_ROWS], capacity[:SAMPLED_ROWS]))
    sampling = part * len(mean) / SAMPLED_ROWS
    print(f"100 Beta sources by 8,760 rows: {year:.1f} s, {memory:.0f} MB")
    print(f"sampling, {DRAWS:,} draws a row: {sampling:.0f} s, scaled from {SAMPLED_ROWS} rows")
    print(f"  {sampling / year:.0f} times faster (target 10, aim 50)")

    exact = np.array([by_brute_force(mean[row], capacity[row]) for row in range(8)])
    std = STD_PU * np.linalg.norm(capacity[0])
    for name, found in {"convolution": ours.to_numpy(), "sampling": sampled}.items():
        print(f"worst error in 8 rows, {name}: {np.abs(found[:8] - exact).max() / std:.2%} of std")

    for what, size in {"rows": (87_600, 100), "sources": (8760, 1000)}.items():
        _, seconds, memory = sized(*size)
        print(
            f"10 times the {what}: {seconds / year:.1f} times the time (target 12), {memory:.0f} MB"
        )


if __name__ == "__main__":
    quiet()
    main()
    correlated()
