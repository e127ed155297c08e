"""Turns a table of cells into time series: its header, dates and clock changes."""
