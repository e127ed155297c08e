"""Finds the commitment together with the reserve that the outages of its units need."""
