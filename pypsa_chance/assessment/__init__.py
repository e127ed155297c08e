"""Judges a solved schedule from its tables alone. Nothing here imports the model."""
