"""Chance-constrained operating reserves for PyPSA.

Only the names in `__all__` are public. They are imported on first use, so that the probability
tools work without PyPSA and the command line starts at once.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pypsa_chance import decc
    from pypsa_chance.config.from_config import from_config
    from pypsa_chance.errors import ChanceError, ChanceWarning, InfeasibleError
    from pypsa_chance.files.series.read import read_timeseries
    from pypsa_chance.microgrid.build import import_microgrid
    from pypsa_chance.model.hook import ChanceReserves, Portfolio
    from pypsa_chance.network.declare.correlations import set_correlation
    from pypsa_chance.network.declare.history.fit import set_history
    from pypsa_chance.network.declare.outages import set_outages
    from pypsa_chance.network.declare.overview import declarations
    from pypsa_chance.network.declare.providers import remove_providers, set_providers
    from pypsa_chance.network.declare.uncertainty import remove_uncertainty, set_uncertainty
    from pypsa_chance.network.declare.zones import set_zones
    from pypsa_chance.operation.replay.replay import replay
    from pypsa_chance.operation.replay.result import Replay
    from pypsa_chance.operation.simulation.results.result import Comparison, Simulation
    from pypsa_chance.operation.simulation.simulate import simulate
    from pypsa_chance.operation.windows.periods import optimize_periods
    from pypsa_chance.operation.windows.rolling import optimize_rolling
    from pypsa_chance.probability.distributions.empirical import Empirical, Quantiles
    from pypsa_chance.probability.distributions.fitting import (
        BetaFit,
        WeibullFit,
        fit_beta,
        fit_weibull,
    )
    from pypsa_chance.probability.distributions.sequence import ProbabilisticSequence
    from pypsa_chance.probability.distributions.standard import Beta, Normal, WeibullWind
    from pypsa_chance.probability.history.readings.baseline import baseline_forecast
    from pypsa_chance.reporting.report import Report, report
    from pypsa_chance.sizing.requirement import requirement
    from pypsa_chance.solve.optimize import optimize
    from pypsa_chance.studies.adequacy import Adequacy, adequacy
    from pypsa_chance.studies.backtest import backtest
    from pypsa_chance.studies.backtest_result import Backtest
    from pypsa_chance.studies.frontier import highest_confidence
    from pypsa_chance.studies.sweep import sweep

_MODULES = {
    "config.from_config": ("from_config",),
    "errors": ("ChanceError", "ChanceWarning", "InfeasibleError"),
    "files.series.read": ("read_timeseries",),
    "model.hook": ("ChanceReserves", "Portfolio"),
    "network.declare.correlations": ("set_correlation",),
    "network.declare.history.fit": ("set_history",),
    "network.declare.outages": ("set_outages",),
    "network.declare.overview": ("declarations",),
    "network.declare.providers": ("remove_providers", "set_providers"),
    "network.declare.uncertainty": ("remove_uncertainty", "set_uncertainty"),
    "network.declare.zones": ("set_zones",),
    "probability.distributions.standard": ("Beta", "Normal", "WeibullWind"),
    "probability.distributions.empirical": ("Empirical", "Quantiles"),
    "probability.distributions.fitting": ("BetaFit", "WeibullFit", "fit_beta", "fit_weibull"),
    "probability.distributions.sequence": ("ProbabilisticSequence",),
    "probability.history.readings.baseline": ("baseline_forecast",),
    "solve.optimize": ("optimize",),
    "reporting.report": ("Report", "report"),
    "operation.replay.result": ("Replay",),
    "studies.backtest_result": ("Backtest",),
    "sizing.requirement": ("requirement",),
    "studies.adequacy": ("Adequacy", "adequacy"),
    "studies.backtest": ("backtest",),
    "microgrid.build": ("import_microgrid",),
    "studies.frontier": ("highest_confidence",),
    "operation.windows.periods": ("optimize_periods",),
    "operation.windows.rolling": ("optimize_rolling",),
    "operation.replay.replay": ("replay",),
    "operation.simulation.results.result": ("Comparison", "Simulation"),
    "operation.simulation.simulate": ("simulate",),
    "studies.sweep": ("sweep",),
}

__all__ = [
    "Adequacy",
    "Backtest",
    "Beta",
    "BetaFit",
    "ChanceError",
    "ChanceReserves",
    "ChanceWarning",
    "Comparison",
    "Empirical",
    "InfeasibleError",
    "Normal",
    "Portfolio",
    "ProbabilisticSequence",
    "Quantiles",
    "Replay",
    "Report",
    "Simulation",
    "WeibullFit",
    "WeibullWind",
    "adequacy",
    "backtest",
    "baseline_forecast",
    "decc",
    "declarations",
    "fit_beta",
    "fit_weibull",
    "from_config",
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
    "simulate",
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
