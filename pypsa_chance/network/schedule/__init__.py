"""The solved schedule on a network: its dispatch, its costs and whether it is current."""
