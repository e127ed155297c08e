"""Finds capacities and their requirement together, in as few solves as it can."""
