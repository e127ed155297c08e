"""The microgrid folder format, and the network that is built from it."""
