"""The sources of error on a network, asset by asset."""
