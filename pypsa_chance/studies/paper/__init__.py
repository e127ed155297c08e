"""Reproduces the paper's case study, with its particle swarm as the rival."""
