"""A starting TOML file, drafted from what a network contains."""
