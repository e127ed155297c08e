"""Chance-constrained operating reserves for PyPSA.

Only the names in `__all__` are public. They are imported on first use, so that the probability
tools work without PyPSA and the command line starts at once.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pypsa_chance import decc
    from pypsa_chance.errors import ChanceError, ChanceWarning, InfeasibleError
    from pypsa_chance.files.timeseries import read_timeseries
    from pypsa_chance.model.hook import ChanceReserves
    from pypsa_chance.network.history import set_history
    from pypsa_chance.network.overview import declarations
    from pypsa_chance.network.providers import remove_providers, set_providers
    from pypsa_chance.network.uncertainty import (
        remove_uncertainty,
        set_correlation,
        set_outages,
        set_uncertainty,
    )
    from pypsa_chance.network.zones import set_zones
    from pypsa_chance.probability.distributions import Beta, Normal, WeibullWind
    from pypsa_chance.probability.empirical import Empirical, Quantiles
    from pypsa_chance.probability.fitting import fit_beta, fit_weibull
    from pypsa_chance.probability.sequence import ProbabilisticSequence
    from pypsa_chance.results.optimize import optimize
    from pypsa_chance.results.report import report
    from pypsa_chance.sizing.requirement import requirement
    from pypsa_chance.studies.backtest import backtest
    from pypsa_chance.studies.frontier import highest_confidence
    from pypsa_chance.studies.microgrid import import_microgrid
    from pypsa_chance.studies.periods import optimize_periods
    from pypsa_chance.studies.replay import replay
    from pypsa_chance.studies.rolling import optimize_rolling
    from pypsa_chance.studies.sweep import sweep

_MODULES = {
    "errors": ("ChanceError", "ChanceWarning", "InfeasibleError"),
    "files.timeseries": ("read_timeseries",),
    "model.hook": ("ChanceReserves",),
    "network.history": ("set_history",),
    "network.overview": ("declarations",),
    "network.providers": ("remove_providers", "set_providers"),
    "network.uncertainty": (
        "remove_uncertainty",
        "set_correlation",
        "set_outages",
        "set_uncertainty",
    ),
    "network.zones": ("set_zones",),
    "probability.distributions": ("Beta", "Normal", "WeibullWind"),
    "probability.empirical": ("Empirical", "Quantiles"),
    "probability.fitting": ("fit_beta", "fit_weibull"),
    "probability.sequence": ("ProbabilisticSequence",),
    "results.optimize": ("optimize",),
    "results.report": ("report",),
    "sizing.requirement": ("requirement",),
    "studies.backtest": ("backtest",),
    "studies.microgrid": ("import_microgrid",),
    "studies.frontier": ("highest_confidence",),
    "studies.periods": ("optimize_periods",),
    "studies.rolling": ("optimize_rolling",),
    "studies.replay": ("replay",),
    "studies.sweep": ("sweep",),
}

__all__ = [
    "Beta",
    "ChanceError",
    "ChanceReserves",
    "ChanceWarning",
    "Empirical",
    "InfeasibleError",
    "Normal",
    "ProbabilisticSequence",
    "Quantiles",
    "WeibullWind",
    "backtest",
    "decc",
    "declarations",
    "fit_beta",
    "fit_weibull",
    "highest_confidence",
    "import_microgrid",
    "optimize",
    "optimize_periods",
    "optimize_rolling",
    "read_timeseries",
    "remove_providers",
    "remove_uncertainty",
    "replay",
    "report",
    "requirement",
    "set_correlation",
    "set_history",
    "set_outages",
    "set_providers",
    "set_uncertainty",
    "set_zones",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "decc":
        return import_module(f"{__name__}.decc")
    if name == "__version__":
        return import_module("importlib.metadata").version("pypsa-chance")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
