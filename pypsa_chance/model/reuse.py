"""Changes the requirements of a built model in place, so that a solver can keep its state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.coverage.quantile import slack_where_zero
from pypsa_chance.sizing.sized_product import SizedProduct, most_useful
from pypsa_chance.sizing.system import ReserveSystem


class ReusedModel:
    """A model that was built for `sized`, in the quantile formulation."""

    def __init__(
        self, system: ReserveSystem, builder: Builder, sized: Sequence[SizedProduct]
    ) -> None:
        self._system, self._builder = system, builder
        self._pattern = self._downward_pattern(sized)

    def fits(self, sized: Sequence[SizedProduct]) -> bool:
        """Whether a model built for these requirements would differ only in its bounds."""
        return np.array_equal(self._pattern, self._downward_pattern(sized))

    def update(self, sized: Sequence[SizedProduct]) -> None:
        builder, axes = self._builder, {"zone": self._system.zones.names}
        for each, most in zip(sized, most_useful(sized), strict=True):
            prefix = f"chance-{each.product.key}"
            builder.model.variables[f"{prefix}-held"].update(upper=builder.labelled(most, axes))
            required = builder.labelled(slack_where_zero(each.bound), axes)
            builder.model.constraints[f"{prefix}-requirement"].update(rhs=required)

    def _downward_pattern(self, sized: Sequence[SizedProduct]) -> np.ndarray:
        """A battery keeps room for avoided losses only where its zone needs downward reserve."""
        downward = [each for each in sized if each.product.direction == "down"]
        groups = self._system.providers_of([each.product for each in downward]).get("down", [])
        if not any((group.rate != group.idle_rate).any() for group in groups):
            return np.empty(0)
        return np.any([each.most > 0 for each in downward], axis=0)
