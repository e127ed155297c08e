"""The two conventions: ours, which errs on the safe side, and the paper's, for reproducing it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_chance.probability.convolution.total import (
    ErrorDistribution,
    error_distribution,
    paper_distribution,
    quantiles,
)
from pypsa_chance.probability.distributions.sources import Sources

# Gives the zone's scheduled load less its uncertain generation. Only the paper needs it.
ScheduledNetLoad = Callable[[], np.ndarray]


class Convention:
    """Errors are rounded up, and storage holds its reserve on top of its schedule."""

    keeps_confidence = True
    ignores_storage_schedule = False

    def distribution(
        self, sources: Sources, step: float | None, net_load: ScheduledNetLoad
    ) -> ErrorDistribution:
        return error_distribution(sources, step)

    def quantile(
        self,
        sources: Sources,
        confidence: np.ndarray,
        step: float | None,
        net_load: ScheduledNetLoad,
    ) -> np.ndarray:
        return quantiles(sources, confidence, step)


class PaperConvention(Convention):
    """Errors are rounded to the nearest step, and a net load below zero counts as zero.

    Storage is limited as if nothing were scheduled. So the true confidence can be lower than asked.
    """

    keeps_confidence = False
    ignores_storage_schedule = True

    def distribution(
        self, sources: Sources, step: float | None, net_load: ScheduledNetLoad
    ) -> ErrorDistribution:
        assert step is not None  # a product with this convention is refused without one
        return paper_distribution(sources, step, -net_load())

    def quantile(
        self,
        sources: Sources,
        confidence: np.ndarray,
        step: float | None,
        net_load: ScheduledNetLoad,
    ) -> np.ndarray:
        return self.distribution(sources, step, net_load).quantile(confidence)


SAFE = Convention()
CONVENTIONS = {"safe": SAFE, "paper": PaperConvention()}
