"""The TOML file's declarations from Python."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pypsa_chance.config.apply import Declarer
from pypsa_chance.config.choices import NO_URL, URL
from pypsa_chance.config.keys import read_config, read_mapping
from pypsa_chance.errors import ChanceError
from pypsa_chance.model.hook import Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.internals import restored_on_failure


def from_config(n: Network, config: str | os.PathLike[str] | Mapping[str, Any]) -> Reserves:
    """Make the declarations of a TOML file, or of a mapping with its keys, and return the reserves.

    The chosen assets lose their earlier declarations of the same kind, so a second call changes
    nothing. Other assets keep theirs, unless the config says `replace = true`. The tables that
    tell the command line how to solve, such as `solver`, are checked and not used. If it raises,
    the network is left as it was.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declarations are stored.
    config : str or os.PathLike or dict
        The path of a TOML file, or its content, such as a block of a Snakemake config. In a
        mapping, a key that is None or empty counts as absent, and paths start at the working
        directory. The mapping is not changed.

    Returns
    -------
    ChanceReserves or Portfolio
        What `reserves` asks for, to pass to `optimize`. By default a confidence of 0.95.

    Raises
    ------
    ChanceError
        If keys are unknown or of the wrong kind, which are reported together, or if the
        declarations do not fit the network.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "peaker", bus="grid", carrier="gas", p_nom=150, marginal_cost=60)
    >>> config = {
    ...     "reserves": {"confidence": 0.99},
    ...     "uncertainty": {"component": "Load", "all": True, "distribution": "normal", "std": 10},
    ...     "providers": {"component": "Generator", "carriers": "gas", "cost": 4},
    ... }
    >>> pc.optimize(n, pc.from_config(n, config)).table["held"].round(2).tolist()
    [23.26]
    """
    NetworkArrays(n)
    if isinstance(config, Mapping):
        checked = read_mapping(config)
    elif not isinstance(config, str | os.PathLike):
        raise ChanceError(
            f"`config` must be the path of a TOML file or a mapping, not a {type(config).__name__}."
        )
    elif URL.match(str(config)):
        raise ChanceError(f"{config} {NO_URL}.")
    elif Path(config).suffix.lower() in (".yaml", ".yml", ".json"):
        raise ChanceError(f"{config} is not a TOML file. Load it, and pass the mapping.")
    else:
        checked = read_config(Path(os.path.expanduser(config)))  # noqa: PTH111 (it never raises)
    with restored_on_failure(n):
        return Declarer(n, checked).declare()
