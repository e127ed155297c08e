"""Distributions, their sums, and errors learnt from history. Nothing here imports PyPSA."""
