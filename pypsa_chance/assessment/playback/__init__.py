"""Plays sampled or real errors through a schedule. `replay` and the report both use it."""
