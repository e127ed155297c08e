"""Runs a schedule through time: window by window, or against outcomes."""
