"""Judges a schedule over its lines, on fresh draws. It shares no code with the model."""
