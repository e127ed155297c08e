"""Distributions, sequences, convolution and fitting. No PyPSA."""
