"""How errors depend on each other: from one time step to the next, and from column to column."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

_MOST_PERSISTENCE = 0.999
_FEWEST_PAIRS = 24


def normal_scores(errors: pd.Series) -> pd.Series:
    """Return the standard normal values that have the same ranks as `errors`."""
    return ndtri((errors.rank() - 0.5) / len(errors))


def persistence(scores: pd.Series) -> tuple[float, float]:
    """Return the correlation of `scores` from one step to the next, and that step in hours.

    The step is the most frequent spacing of their times. A negative correlation counts as none.
    """
    spacing = scores.index.to_series().diff().iloc[1:]
    step = spacing.mode().iloc[0]
    follows = np.flatnonzero(spacing == step)
    before, after = scores.to_numpy()[follows], scores.to_numpy()[follows + 1]
    varies = len(follows) >= _FEWEST_PAIRS and np.ptp(before) > 0 and np.ptp(after) > 0
    found = np.corrcoef(before, after)[0, 1] if varies else 0.0
    return float(np.clip(found, 0, _MOST_PERSISTENCE)), step / pd.Timedelta(hours=1)
