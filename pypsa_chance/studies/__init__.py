"""Sweeps, rolling horizons, backtests and the paper's case."""
