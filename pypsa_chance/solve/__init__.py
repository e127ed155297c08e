"""Solves a network with reserves, refines the model, and explains a failure."""
