"""References for correlated Betas, which share nothing with the package's methods."""

from dataclasses import dataclass, replace

import numpy as np
from probability.cases import block, capped_beta, together
from scipy import fft, signal, special, stats

from pypsa_chance.probability.distributions.standard import Normal


@dataclass
class Plants:
    """Plants beside a normal load. `sign` is -1 for their shortfall, and 1 for their surplus."""

    capacity: np.ndarray
    mean: np.ndarray
    std: float
    correlation: float | np.ndarray
    sign: int = -1
    load: float = 0.0

    @classmethod
    def seeded(cls, seed):
        """From calm to stormy, from equal to very unequal, and every third one by distance."""
        rng = np.random.default_rng(seed)
        count = int(rng.choice([3, 10, 10, 30, 100]))
        capacity = rng.lognormal(4, rng.choice([0.2, 1.0]), count)
        weather = rng.choice([-2, -1, -0.5, 0, 1.5])
        mean = special.ndtr(weather + rng.choice([0.2, 0.8]) * rng.normal(size=count))
        std, places = rng.choice([0.05, 0.1, 0.15]), rng.uniform(0, 1000, (count, 2))
        if seed % 3:
            correlation = float(rng.choice([0.05, 0.3, 0.5, 0.7, 0.9]))
        else:
            correlation = by_distance(places, rng.choice([100, 300, 1000]))
        sign, load = rng.choice([-1, 1]), rng.choice([0, 0.02]) * capacity.sum()
        return cls(capacity, mean, std, correlation, sign, load)

    def sources(self):
        plants = capped_beta(self.std, self.mean * self.capacity, self.capacity)
        plants = replace(plants, weight=-self.sign * plants.weight)
        load = block(Normal(self.load), np.zeros((plants.shape[0], 1)))
        members = np.arange(len(self.capacity))
        return together(plants, load, members=members, correlation=self.correlation)

    def shapes(self):
        total = np.minimum(self.std / np.sqrt(self.mean * (1 - self.mean)), 0.99) ** -2 - 1
        return self.mean * total, (1 - self.mean) * total

    def exact(self, confidences):
        """The quantiles of the total error, and its standard deviation."""
        method = self._by_sampling if np.ndim(self.correlation) else self._by_quadrature
        first, step, masses = method()
        if self.load:
            reach = int(7 * self.load / step)
            bell = stats.norm.pdf(np.arange(-reach, reach + 1) * step / self.load)
            first, masses = first - reach * step, signal.fftconvolve(masses, bell / bell.sum())
        x = first + step * np.arange(len(masses))
        above = np.maximum.accumulate(np.cumsum(masses[::-1]))
        return np.interp(1 - confidences, above, x[::-1] - step / 2), np.sqrt(masses @ x**2)

    def _by_quadrature(self):
        """Given the common factor the plants are independent, and are convolved on a lattice."""
        rho, capacity, shapes = self.correlation, self.capacity, self.shapes()
        std = capacity * stats.beta.std(*shapes)
        own, common = np.sqrt((1 - rho) * std @ std), np.sqrt(rho) * std.sum()
        step = max(np.hypot(own, common) / (300 + 75 * len(std) ** 0.5), capacity.sum() / 30_000)
        size = fft.next_fast_len(int(capacity.sum() / step) + 2 * len(std) + 4, True)
        factor = np.arange(-6, 6, min(0.2, 1.2 * own / common))[:, None]
        spectrum = stats.norm.pdf(factor) / stats.norm.pdf(factor).sum()
        for top, a, b in zip(capacity, *shapes, strict=True):
            output = (np.arange(4 * (int(top / step) + 1)) + 0.5) * step / 4
            score = special.ndtri(stats.beta.cdf(output / top, a, b))
            below = special.ndtr((score - rho**0.5 * factor) / (1 - rho) ** 0.5)
            below = below.reshape(len(factor), -1, 4).mean(axis=2)
            masses = np.diff(below, prepend=0, append=1).astype(np.float32)
            spectrum = spectrum * fft.rfft(masses, size)
        masses, first = fft.irfft(spectrum.sum(axis=0), size), -capacity @ self.mean
        if self.sign > 0:
            return first, step, masses
        return -first - (size - 1) * step, step, masses[::-1]

    def _by_sampling(self):
        """Pseudo-random draws, half of them moved into the tail and weighted back."""
        a, b = (shape[:, None] for shape in self.shapes())
        output = stats.beta.ppf(special.ndtr(np.linspace(-6, 6, 1537)), a, b)
        errors = self.sign * self.capacity[:, None] * (output - self.mean[:, None])
        rng, root = np.random.default_rng(1), np.linalg.cholesky(self.correlation)
        towards = self.sign * root.T @ self.capacity
        towards *= 2.5 / np.linalg.norm(towards)
        sums, weights = [], []
        for _ in range(min(400, 4000 // len(a))):
            scores = rng.standard_normal((len(a), 10_000), np.float32).astype(float)
            scores[:, ::2] += towards[:, None]
            nodes = np.clip(np.rint(root @ scores * 128 + 768), 0, 1536).astype(int)
            sums.append(np.take_along_axis(errors, nodes, 1).sum(axis=0))
            weights.append(2 / (1 + np.exp(towards @ scores - 2.5**2 / 2)))
        sums, weights = np.concatenate(sums), np.concatenate(weights)
        first, step = sums.min(), sums.std() / 1000
        levels = np.rint((sums - first) / step).astype(int)
        return first, step, np.bincount(levels, weights) / len(weights)


def by_distance(places, length):
    return np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / length)
