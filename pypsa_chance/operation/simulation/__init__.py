"""Closed-loop operation: a plan for each day, and a dispatch for each snapshot."""
