"""The hook that adds reserve variables and constraints to PyPSA's linopy model."""
