"""Solving, the report, the independent check, sampling and plots."""
