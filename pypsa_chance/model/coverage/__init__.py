"""Constraints that make a zone's reserve cover its error."""
