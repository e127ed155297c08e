"""Declares the errors that a history of forecasts and actuals has taught."""
