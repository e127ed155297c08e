"""Correlated Betas: time beside the same plants independent, and waste beside exact quantiles."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from measure import show, timed

from pypsa_chance.probability.convolution.contributions import quantiles_and_contributions
from pypsa_chance.probability.convolution.total import error_distribution, quantiles

sys.path.insert(0, str(Path(__file__).parents[1]))
from probability.common_factor import Plants, by_distance

ROWS, ROUNDS, GROUPS = 200, 3, 60
CONFIDENCES = np.array([0.95, 0.99, 0.999])


def speed(count, is_by_distance):
    """One weather for all plants, from calm to stormy, with some scatter between the sites."""
    rng = np.random.default_rng(0)
    capacity = rng.uniform(10, 200, count)
    mean = np.clip(rng.beta(1.2, 2.5, (ROWS, 1)) * rng.lognormal(0, 0.3, (ROWS, count)), 0.01, 0.95)
    correlation = by_distance(rng.uniform(0, 600, (count, 2)), 300) if is_by_distance else 0.7
    joined = Plants(capacity, mean, 0.08, correlation, load=0.02 * capacity.sum()).sources()
    alone = partial(quantiles, p=0.99)
    with_gradients = partial(quantiles_and_contributions, p=0.99, groups=np.arange(count + 1))
    for what, work, target in (
        ("alone", alone, "no aim"),
        ("gradients", with_gradients, "at most 10"),
    ):
        seconds = []
        # They take turns, so that a change in the machine's speed meets both.
        for sources in [joined, replace(joined, correlations=())] * ROUNDS:
            work(sources.take(slice(2)))  # The first call imports and fills caches.
            with timed(seconds):
                work(sources)
        medians = np.median(np.reshape(seconds, (ROUNDS, 2)), axis=0)
        name = f"{count} plants, {'by distance' if is_by_distance else 'by 0.7'}, {what}"
        show(name, *(1000 * medians / ROWS), target, "ms a row")


def accuracy():
    extras, of_quantile = [], []
    for plants in map(Plants.seeded, range(GROUPS)):
        exact, std = plants.exact(CONFIDENCES)
        found = error_distribution(plants.sources()).quantile(CONFIDENCES[None])[0]
        extras.append(100 * (found - exact) / std)
        of_quantile.append(100 * (found / exact - 1))
    is_wide = np.array(extras) > 2
    print(f"Extra reserve in % of the deviation, in {GROUPS} random groups, at {CONFIDENCES}")
    for name, figure in ("least", np.min), ("median", np.median), ("most", np.max):
        print(f"  {name}: {figure(extras, axis=0).round(2)}")
    print(f"  groups above 2 %: {is_wide.sum(axis=0)}")
    print(f"  theirs in % of the quantile: {np.array(of_quantile)[is_wide].round(2)}")


if __name__ == "__main__":
    for case in (3, False), (10, False), (100, False), (100, True):
        speed(*case)
    accuracy()
