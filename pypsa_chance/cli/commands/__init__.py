"""One module for each command of `pypsa-chance`."""
