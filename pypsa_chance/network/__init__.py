"""Declarations on a network. The one place that knows PyPSA's tables."""
