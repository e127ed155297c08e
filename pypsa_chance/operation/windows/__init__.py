"""Solves a long horizon in parts: rolling windows and independent periods."""
