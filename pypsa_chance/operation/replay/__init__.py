"""Plays sampled or real errors through a solved schedule."""
