"""The readings that a history is made of: their checks, their time steps, and a baseline."""
