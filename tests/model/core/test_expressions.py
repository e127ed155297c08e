"""Our own algebra of expressions gives what linopy's gives."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pypsa_chance.model.core.expressions import Expressions, side_by_side

ROWS, NAMES = pd.RangeIndex(3, name="row"), pd.RangeIndex(4, name="name")
RNG = np.random.default_rng(0)
FACTOR, SHIFT = RNG.normal(size=(2, 3, 4))
KEEP, GROUP = RNG.random((3, 4)) < 0.5, np.array([1, 0, 1, 1])


def labelled(values):
    return xr.DataArray(values, [ROWS, NAMES])


# Each operation on our expressions, and the same on linopy's.
OPERATIONS = {
    "sum and product": (
        lambda x, y: 2 - 0.5 + x * FACTOR - y + SHIFT,
        lambda x, y: x * labelled(FACTOR) - y + labelled(SHIFT) + 1.5,
    ),
    "array first": (lambda x, y: FACTOR * (x + 1.0), lambda x, y: (x + 1) * labelled(FACTOR)),
    "where": (
        lambda x, y: (x + y + 2.0).where(KEEP),
        lambda x, y: (x + y + 2) * labelled(KEEP * 1),
    ),
    "over rows": (
        lambda x, y: (x - y + SHIFT).sum(0),
        lambda x, y: (x - y + labelled(SHIFT)).sum("row"),
    ),
    "by group": (
        lambda x, y: (x * FACTOR + y).sum_by(GROUP, 2),
        lambda x, y: (x * labelled(FACTOR) + y).groupby(pd.Series(GROUP, NAMES, name="g")).sum(),
    ),
    "row before": (
        lambda x, y: (x + y).take(np.array([-1, 0, 1]), axis=0),
        lambda x, y: (x + y).shift(row=1).fillna(0),
    ),
    "broadcast": (lambda x, y: x + y.sum(1)[:, None], lambda x, y: x + y.sum("name")),
    "packed": (lambda x, y: (x * KEEP + y).packed(), lambda x, y: x * labelled(KEEP * 1) + y),
    "swapped twice": (
        lambda x, y: (x * FACTOR + y).swap_last_axes().sum(0).reshape(3),
        lambda x, y: (x * labelled(FACTOR) + y).sum("name"),
    ),
    "side by side": (
        lambda x, y: side_by_side([x + y, x * FACTOR]).sum(1),
        lambda x, y: (x + y + x * labelled(FACTOR)).sum("name"),
    ),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_has_the_value_that_linopy_gives(name, both_semantics):
    model = linopy.Model()
    x = model.add_variables(coords=[ROWS, NAMES], name="x")
    y = model.add_variables(coords=[ROWS, NAMES], name="y", mask=labelled(FACTOR > -0.3))
    point = np.random.default_rng(1).normal(size=24)
    ours, theirs = OPERATIONS[name]
    found = ours(*(Expressions.of_labels(v.labels.to_numpy()) for v in (x, y))).at(point)

    data = theirs(x.to_linexpr(), y.fillna(0)).data
    terms = data["coeffs"].fillna(0) * data["vars"].copy(data=point[data["vars"]])
    expected = terms.where(data["vars"] >= 0, 0).sum("_term") + data["const"]
    assert found == pytest.approx(expected.transpose("row", ..., missing_dims="ignore").to_numpy())


def test_zero_times_an_infinite_constant_is_zero():
    assert (Expressions.constant(np.array([np.inf, 2])) * np.array([0, 3])).const.tolist() == [0, 6]
