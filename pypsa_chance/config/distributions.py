"""From an [[uncertainty]] table to its distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pypsa_chance.config.data_file import Source
from pypsa_chance.config.selection import SELECTORS
from pypsa_chance.errors import ChanceError, listing, suggestion
from pypsa_chance.probability.distributions.standard import KINDS, Distribution, Parametric


def build_distribution(entry: dict[str, Any], resolve: Callable[[Any], Any]) -> Distribution:
    """Build an entry's distribution. `resolve` turns a parameter that names a file into data."""
    given = {key: value for key, value in entry.items() if key not in SELECTORS}
    kind = given.pop("distribution")
    if kind == "scipy":
        frozen = _frozen(given.pop("family"), given.pop("parameters", {}))
        return Parametric(frozen, **given)
    if isinstance(errors := given.get("errors"), Source):
        given["errors"] = errors.samples()
    if isinstance(levels := given.get("values"), dict):
        given["values"] = {level: resolve(value) for level, value in levels.items()}
        return KINDS[kind](**given)
    return KINDS[kind](**{key: resolve(value) for key, value in given.items()})


def _frozen(name: str, parameters: dict[str, float]) -> Any:
    """The distribution of this name in `scipy.stats`, with these parameters."""
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if name not in families:
        raise ChanceError(f"scipy.stats has no distribution {name!r}. {suggestion(name, families)}")
    family = families[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    optional = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    if not set(shapes) <= parameters.keys() <= {*shapes, *optional}:
        needed = f"needs {listing(shapes)} and " if shapes else ""
        raise ChanceError(
            f"`parameters` of {name!r} {needed}may have {listing(optional)}, but has "
            f"{listing(parameters) or 'none'}."
        )
    return family(**parameters)
