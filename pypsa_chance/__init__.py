"""Chance-constrained operating reserves for PyPSA."""
