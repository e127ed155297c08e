"""The TOML file: its keys, their checks, and the declarations that it makes."""
