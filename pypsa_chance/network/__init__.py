"""Reads and writes a PyPSA network: its arrays, our stored format and PyPSA's internals."""
