"""Turns declared errors into the reserve that each zone needs."""
