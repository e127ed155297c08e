"""Constraints on the reserve that each kind of provider can hold."""
