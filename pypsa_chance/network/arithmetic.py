"""Products and sums over arrays of assets, which need no network."""

from __future__ import annotations

import numpy as np


def per_unit_times(per_unit: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Their product, in which zero times an infinite capacity is zero."""
    return per_unit * np.where(per_unit == 0, 0.0, capacity)


def sum_by(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """The sums over the last axis for each of `count` groups."""
    total = np.zeros((*values.shape[:-1], count))
    np.add.at(total.T, group, values.T)
    return total


def max_by(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """The largest values over the last axis for each of `count` groups; at least 0."""
    largest = np.zeros((*values.shape[:-1], count), values.dtype)
    np.maximum.at(largest.T, group, values.T)
    return largest
