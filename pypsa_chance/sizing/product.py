"""What is asked of a reserve: its options and their checks."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, spelt, suggestion
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import reserve_column
from pypsa_chance.network.declare.providers import split_direction
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.parameters import Parameter, require_values, spread
from pypsa_chance.network.schedule.run import read_options
from pypsa_chance.sizing.convention import CONVENTIONS, Convention

FORMULATIONS = ("auto", "quantile", "indicator", "big-m")
PERIODS = ("D", "W", "M", "Y", "period", *(f"{hours}h" for hours in (1, 2, 3, 4, 6, 8, 12)))
FROM_HISTORY = "history"
HORIZON_CRITERIA = ("joint", "max_shortfall_hours", "max_unserved_energy", "value_of_lost_load")
_VARYING = ("confidence", "floor", "max_shortfall_hours", "max_unserved_energy")
_CONFIDENCE = "a probability above 0 and at most 1 (95 % is 0.95)"


@dataclass(frozen=True, eq=False, repr=False)
class Product:
    """The options of `ChanceReserves`, which documents them."""

    confidence: Parameter | None = None
    direction: str = "up"
    formulation: str = "auto"
    step: float | None = None
    joint: bool | str = False
    shortfall_cost: float | None = None
    _: KW_ONLY
    name: str = ""
    response_time: float | None = None
    floor: Parameter | None = None
    largest_unit: bool = False
    max_shortfall_hours: Parameter | None = None
    max_unserved_energy: Parameter | None = None
    value_of_lost_load: float | None = None
    per: str | None = None
    convention: str = "safe"
    line_limits: bool = False
    persistence: float | str | None = None

    def __post_init__(self) -> None:
        for option in dataclasses.fields(self):
            value = getattr(self, option.name)
            # A private copy, so that the caller's later edits to a Series do not reach us.
            value = value.item() if isinstance(value, np.generic) else copy.deepcopy(value)
            object.__setattr__(self, option.name, value)
        self._check_values()
        self._check_combinations()

    @property
    def key(self) -> str:
        """The product's label in tables and in the names of variables and constraints."""
        return f"{self.direction}_{self.name}" if self.name else self.direction

    @property
    def rules(self) -> Convention:
        """What the product's `convention` stands for."""
        return CONVENTIONS[self.convention]

    @property
    def criteria(self) -> list[str]:
        """The options in use that let the solver trade risk between snapshots."""
        values = {option: getattr(self, option) for option in HORIZON_CRITERIA}
        return [option for option, v in values.items() if v is not None and v is not False]

    @property
    def budgeted(self) -> list[str]:
        """The criteria that limit the risk summed over a span."""
        return [option for option in self.criteria if option != "value_of_lost_load"]

    @property
    def description(self) -> str:
        """Words for a message, such as "upward reserve 'fast'"."""
        return f"{self.direction}ward reserve" + (f" {self.name!r}" if self.name else "")

    @property
    def uses_probability(self) -> bool:
        return self.confidence is not None or bool(self.criteria)

    @property
    def follows_storage(self) -> bool:
        """Whether the confidence holds after earlier calls. A persistence of 0 asks that too."""
        return self.persistence is not None

    @property
    def is_sampled(self) -> bool:
        """Whether the confidence reached may rest on draws."""
        return self.line_limits or self.follows_storage

    def products(self) -> tuple[Product, ...]:
        """One plain product for each direction."""
        options = self.options()
        found = []
        for way in split_direction(self.direction):
            options.update(direction=way, largest_unit=self.largest_unit and way == "up")
            found.append(Product(**options))
        return tuple(found)

    def options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in dataclasses.fields(self)}

    def given_options(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        defaults = {option.name: option.default for option in dataclasses.fields(self)}
        return {k: v for k, v in self.options().items() if _varies(v) or v != defaults[k]}

    def resolve(self, option: str, arrays: NetworkArrays, zones: Zones) -> np.ndarray:
        """An option that may differ by zone or snapshot, as (rows, zones)."""
        value = getattr(self, option)
        if isinstance(value, pd.Series) and value.index.isin(zones.names).any():
            value = value.to_dict()
        if isinstance(value, Mapping | pd.DataFrame):
            labels = value.columns if isinstance(value, pd.DataFrame) else pd.Index(list(value))
            given = labels.get_level_values(-1).map(str)
            if len(unknown := given.difference(zones.names)):
                raise ChanceError(
                    f"`{option}` names {unknown[0]!r}, which is not a zone with uncertainty or "
                    f"providers. {suggestion(unknown[0], zones.names)}"
                )
        values = spread(value, arrays, "zone", zones.names, option)
        if option == "confidence":
            holds, rule = (values > 0) & (values <= 1), _CONFIDENCE
            if self.is_sampled:
                # Both rest on samples, which can never show that no risk is left.
                sampled = "line_limits" if self.line_limits else "persistence"
                holds, rule = holds & (values < 1), f"above 0 and below 1 with `{sampled}`"
        else:
            holds, rule = np.isfinite(values) & (values >= 0), "finite and not negative"
        require_values(holds, values, arrays.locator("zone", zones.names), option, rule)
        return values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Product) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        given = [
            f"{option}=<{type(value).__name__}>" if _varies(value) else f"{option}={value!r}"
            for option, value in self.given_options().items()
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def _identity(self) -> tuple[Any, ...]:
        def comparable(value: Any) -> Any:
            if not _varies(value):
                return value
            return pd.DataFrame(pd.Series(value) if isinstance(value, Mapping) else value).to_csv()

        return tuple(map(comparable, self.options().values()))

    def _check_values(self) -> None:
        split_direction(self.direction)
        for option, choices in (
            ("formulation", FORMULATIONS),
            ("convention", tuple(CONVENTIONS)),
            ("joint", (False, True, "union", "product")),
            ("largest_unit", (False, True)),
            ("line_limits", (False, True)),
            ("per", (None, *PERIODS)),
        ):
            value = getattr(self, option)
            if _varies(value) or value not in choices:
                raise ChanceError(
                    f"`{option}` must be one of {', '.join(map(repr, choices))}, not {value!r}."
                )
        if not (isinstance(self.name, str) and re.fullmatch(r"[a-z0-9_]*", self.name)):
            raise ChanceError(
                f"The `name` {self.name!r} becomes part of table and file names. Use lower-case "
                "letters, digits and underscores."
            )
        for option in ("step", "shortfall_cost", "response_time", "value_of_lost_load"):
            _check_number(option, getattr(self, option), "a positive number", lambda x: x > 0)
        if not _varies(self.confidence):
            _check_number("confidence", self.confidence, _CONFIDENCE, lambda x: 0 < x <= 1)
        if _varies(self.persistence) or self.persistence != FROM_HISTORY:
            rule = f"at least 0 and below 1, or {FROM_HISTORY!r}"
            _check_number("persistence", self.persistence, rule, lambda x: 0 <= x < 1)
        for option in _VARYING[1:]:
            if not _varies(getattr(self, option)):
                _check_number(option, getattr(self, option), "0 or more", lambda x: x >= 0)

    def _check_combinations(self) -> None:
        criteria = self.criteria
        chooses_probability = {"joint", "max_shortfall_hours"} & set(criteria)
        nothing_else = not self.uses_probability and self.floor is None
        refusals = {
            "Give a `confidence`, a `floor`, `largest_unit`, a limit or a `value_of_lost_load`": (
                nothing_else and not self.largest_unit
            ),
            "`joint` needs a `confidence`": self.joint and self.confidence is None,
            "`largest_unit` is upward reserve. For downward reserve add a second product": (
                self.largest_unit
                and (self.direction == "down" or (self.direction == "both" and nothing_else))
            ),
            "`per` needs `persistence`, `joint`, `max_shortfall_hours` or `max_unserved_energy`": (
                self.per is not None and not self.budgeted and not self.follows_storage
            ),
            f"`shortfall_cost` cannot be combined with {listing(criteria)}. To price shortfall, "
            "use `value_of_lost_load` alone": self.shortfall_cost is not None and criteria,
            f"{spelt('formulation', 'quantile')} fixes each snapshot's risk, so it cannot be "
            f"combined with {listing(sorted(chooses_probability))}. Leave `formulation` out": (
                self.formulation == "quantile" and chooses_probability
            ),
            "`value_of_lost_load` would price surplus too with direction='both'. Add a product "
            "with direction='down' and terms of its own": (
                self.value_of_lost_load and self.direction == "both"
            ),
            "convention='paper' needs a `step` in MW": self.convention == "paper" and not self.step,
            "convention='paper' has upward reserve only": (
                self.convention == "paper" and self.direction != "up"
            ),
        }
        in_operation = {"line_limits": self.line_limits, "persistence": self.follows_storage}
        for option in (option for option, is_given in in_operation.items() if is_given):
            refusals |= {
                f"`{option}` needs a `confidence`": self.confidence is None,
                f"`{option}` cannot be combined with {listing(criteria)}. Add a second product "
                f"that has `{option}` and a plain `confidence`": criteria,
                f"`{option}` cannot be combined with the paper's `convention`": (
                    not self.rules.keeps_confidence
                ),
            }
        for message, applies in refusals.items():
            if applies:
                raise ChanceError(f"{message}.")


def arrange(products: Sequence[Product]) -> tuple[Product, ...]:
    """Products that are held together, upward ones first and the fastest first."""
    keys = pd.Index([product.key for product in products])
    if keys.has_duplicates:
        raise ChanceError(
            f"Two products are both called {keys[keys.duplicated()][0]!r}. Give each a `name`."
        )
    if len({product.convention for product in products}) > 1:
        raise ChanceError("Products that are held together must have the same `convention`.")
    priced = [product.direction for product in products if product.value_of_lost_load]
    if len(priced) > len(set(priced)):
        raise ChanceError("Two products with a `value_of_lost_load` would price one loss twice.")

    if len({(p.persistence, p.per) for p in products if p.follows_storage}) > 1:
        raise ChanceError(
            "Products that are held together face the same errors and the same plan. Give those "
            "that have a `persistence` the same one, and the same `per`."
        )

    def place(product: Product) -> tuple[bool, float, bool, str]:
        # Among equally fast products the one without a name comes last, and so holds the whole.
        speed = product.response_time or math.inf
        return product.direction == "down", speed, not product.name, product.name

    ordered = sorted(products, key=place)
    for product, following in itertools.pairwise(ordered):
        if not product.name and product.direction == following.direction:
            raise ChanceError(f"The product that is faster than {following.name!r} needs a `name`.")
        if product.follows_storage and product.direction == following.direction:
            raise ChanceError(
                f"Calls drain storage through all {product.direction}ward reserve, so "
                "`persistence` belongs to the product that holds all of it: the slowest, and "
                f"among equals the one without a `name`. Leave it out of {product.name!r}."
            )
    return tuple(ordered)


def result_name(product: Product, products: Sequence[Product]) -> str:
    """The table of the reserve that counts for a product. The slowest product has all of it."""
    slowest = [other for other in products if other.direction == product.direction][-1]
    return reserve_column(product.direction if product.key == slowest.key else product.key)


def stored_products(arrays: NetworkArrays, zones: Zones) -> tuple[Product, ...]:
    """The products of the last solve."""
    known = {option.name for option in dataclasses.fields(Product)}
    stored = read_options(arrays, zones)
    if unknown := sorted({option for options in stored for option in options} - known):
        raise ChanceError(
            f"This network was solved with the option {listing(unknown)}, which this version does "
            "not know. Upgrade pypsa_chance."
        )
    return arrange([Product(**options) for options in stored])


def _varies(value: object) -> bool:
    return bool(pd.api.types.is_list_like(value))


def _check_number(option: str, value: Any, rule: str, holds: Any) -> None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if value is not None and not (is_number and math.isfinite(value) and holds(value)):
        raise ChanceError(f"`{option}` must be {rule}, not {value!r}.")
