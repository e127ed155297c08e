"""Reads and writes files as people save them. Nothing here imports PyPSA."""
