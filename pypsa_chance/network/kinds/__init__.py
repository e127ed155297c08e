"""The kinds of provider. Each is described once, and model, check and replay read that.

To add a kind, write a module with a `ProviderKind`, and list it in `registry`.
"""
