"""Learns the distribution of forecast errors from past forecasts and actuals."""
