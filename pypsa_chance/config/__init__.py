"""The TOML file and its mapping: the keys, their checks, and the declarations that they make."""
