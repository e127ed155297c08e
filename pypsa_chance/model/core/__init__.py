"""Builds blocks of linopy variables and constraints from NumPy arrays."""
