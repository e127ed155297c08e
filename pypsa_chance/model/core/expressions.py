"""Linear expressions as NumPy arrays of coefficients and linopy's variable labels.

This is a second algebra beside linopy's, for speed and for safety. Each of linopy's operations
aligns coordinates and costs milliseconds, and a model with reserves needs hundreds of them. It
also pairs operands by position under one of its semantics, and drops masked constraints under the
other. Here operands are aligned once, when they are read, and a masked variable is simply no term.
The tests compare every operation with linopy's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Number: TypeAlias = float | np.ndarray


@dataclass(frozen=True)
class Expressions:
    """An array of expressions. The last axis of `coeffs` and `labels` runs over the terms."""

    coeffs: np.ndarray
    labels: np.ndarray  # -1 where there is no term
    const: np.ndarray

    __array_ufunc__ = None  # makes NumPy leave `array * expressions` to our own method

    @classmethod
    def of_labels(cls, labels: np.ndarray) -> Expressions:
        return cls(np.ones((*labels.shape, 1)), labels[..., None], np.zeros(labels.shape))

    @classmethod
    def constant(cls, value: Number) -> Expressions:
        const = np.asarray(value, dtype=float)
        return cls(np.empty((*const.shape, 0)), np.empty((*const.shape, 0), int), const)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.const.shape

    def broadcast(self, shape: tuple[int, ...]) -> Expressions:
        full = (*shape, self.labels.shape[-1])
        return Expressions(
            np.broadcast_to(self.coeffs, full),
            np.broadcast_to(self.labels, full),
            np.broadcast_to(self.const, shape),
        )

    def __add__(self, other: Expressions | Number) -> Expressions:
        other = other if isinstance(other, Expressions) else Expressions.constant(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        left, right = self.broadcast(shape), other.broadcast(shape)
        return Expressions(
            np.concatenate([left.coeffs, right.coeffs], axis=-1),
            np.concatenate([left.labels, right.labels], axis=-1),
            left.const + right.const,
        )

    def __mul__(self, factor: Number) -> Expressions:
        factor = np.asarray(factor, dtype=float)
        full = self.broadcast(np.broadcast_shapes(self.shape, factor.shape))
        # A factor of zero removes even an infinite constant.
        const = np.where(factor == 0, 0.0, full.const) * factor
        return Expressions(full.coeffs * factor[..., None], full.labels, const)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expressions:
        return self * -1.0

    def __sub__(self, other: Expressions | Number) -> Expressions:
        return self + -other

    def __getitem__(self, index: tuple[slice | np.ndarray | int | None, ...]) -> Expressions:
        return Expressions(self.coeffs[index], self.labels[index], self.const[index])

    def where(self, keep: np.ndarray) -> Expressions:
        return self * np.asarray(keep, dtype=float)

    def take(self, positions: np.ndarray, axis: int = 1) -> Expressions:
        """Elements along an axis, with 0 for the position -1."""
        if not self.shape[axis]:
            shape = (*self.shape[:axis], *positions.shape, *self.shape[axis + 1 :])
            return Expressions.constant(np.zeros(shape))
        taken = Expressions(
            *(a.take(positions, axis) for a in (self.coeffs, self.labels, self.const))
        )
        trailing = (1,) * (len(self.shape) - axis - 1)
        return taken.where((positions >= 0).reshape(positions.shape + trailing))

    def reshape(self, *shape: int) -> Expressions:
        full = (*shape, self.labels.shape[-1])
        return Expressions(
            self.coeffs.reshape(full), self.labels.reshape(full), self.const.reshape(shape)
        )

    def at(self, solution: np.ndarray) -> np.ndarray:
        """The values, given each variable's value by its label."""
        terms = np.where(self.labels >= 0, self.coeffs * solution[self.labels], 0.0)
        return self.const + terms.sum(axis=-1)

    def swap_last_axes(self) -> Expressions:
        coeffs, labels = (array.swapaxes(-2, -3) for array in (self.coeffs, self.labels))
        return Expressions(coeffs, labels, self.const.swapaxes(-1, -2))

    def sum(self, axis: int) -> Expressions:
        const = self.const.sum(axis)
        coeffs, labels = (
            np.moveaxis(array, axis, -2).reshape(*const.shape, array.shape[axis] * array.shape[-1])
            for array in (self.coeffs, self.labels)
        )
        return Expressions(coeffs, labels, const)

    def sum_by(self, group: np.ndarray, count: int, axis: int = 1) -> Expressions:
        """The sum of each of `count` groups along an axis."""
        sizes = np.bincount(group, minlength=count)
        # A table of each group's members, padded with -1.
        members = np.full((count, max(sizes.max(initial=0), 1)), -1)
        members[np.arange(members.shape[1]) < sizes[:, None]] = np.argsort(group, kind="stable")
        return self.take(members, axis).sum(axis + 1)

    def packed(self) -> Expressions:
        """The same expressions without their absent terms; at least one column stays."""
        present = (self.labels >= 0) & (self.coeffs != 0)
        counts = present.sum(axis=-1, keepdims=True)
        slots = np.arange(max(counts.max(initial=0), 1)) < counts
        coeffs, labels = np.zeros(slots.shape), np.full(slots.shape, -1)
        coeffs[slots], labels[slots] = self.coeffs[present], self.labels[present]
        return Expressions(coeffs, labels, self.const)


def side_by_side(parts: Sequence[Expressions]) -> Expressions:
    """Join arrays of expressions along their second axis."""
    width = max(part.labels.shape[-1] for part in parts)

    def padded(array: np.ndarray, fill: float) -> np.ndarray:
        added = [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])]
        return np.pad(array, added, constant_values=fill)

    return Expressions(
        np.concatenate([padded(part.coeffs, 0) for part in parts], axis=1),
        np.concatenate([padded(part.labels, -1) for part in parts], axis=1),
        np.concatenate([part.const for part in parts], axis=1),
    )
