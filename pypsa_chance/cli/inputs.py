"""The network, options and workers that the solving commands share."""

from __future__ import annotations

import multiprocessing
import os
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pypsa_chance.cli.console import start_worker
from pypsa_chance.errors import ChanceError, listing, suggestion
from pypsa_chance.network.arrays import Network

_NETWORK_FILES = (".nc", ".h5", ".xlsx", ".xlsm", ".xls", ".xlsb")
_RESERVE_FLAGS = (
    *("confidence", "direction", "formulation", "step", "joint", "per", "line_limits"),
    *("max_shortfall_hours", "max_unserved_energy", "value_of_lost_load", "shortfall_cost"),
)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The values of the named flags, without those that the user left out."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def reserve_flags(args: Namespace) -> dict[str, Any]:
    """The flags that replace options of the reserves, as `ChanceReserves` takes them."""
    flags = given(args, *_RESERVE_FLAGS)
    if (persistence := getattr(args, "reserve_persistence", None)) is not None:
        flags["persistence"] = persistence
    return flags | {"joint": False} if flags.get("joint") == "no" else flags


def offline_pypsa() -> Any:
    """Import PyPSA, and stop it from asking the internet for updates when it loads a network."""
    import pypsa

    pypsa.options.general.allow_network_requests = False
    return pypsa


def check_input(path: Path) -> None:
    """Refuse a path that cannot be a network, before the slow import of PyPSA."""
    if not os.path.exists(path):  # noqa: PTH110 (unlike Path's, it never raises)
        raise ChanceError(f"There is no file or folder {path}.")
    if not path.is_dir() and path.suffix not in _NETWORK_FILES:
        hint = " The TOML file comes second." if path.suffix == ".toml" else ""
        raise ChanceError(
            f"{path} is not a network. Give a PyPSA file ({', '.join(_NETWORK_FILES[:3])}), a "
            f"folder of PyPSA's CSV files, or a microgrid folder.{hint}"
        )


def is_microgrid(path: Path) -> bool:
    return path.is_dir() and not (path / "buses.csv").exists()


def load_network(path: Path) -> Network:
    """Load a PyPSA file or folder, or a microgrid."""
    pypsa = offline_pypsa()
    if is_microgrid(path):
        from pypsa_chance.microgrid.build import import_microgrid

        return import_microgrid(path)
    try:
        n = pypsa.Network(path.absolute())
    except Exception as error:  # Each of PyPSA's readers raises errors of its own.
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ChanceError(f"PyPSA cannot read {path}: {cause}") from error
    if n.buses.empty:
        raise ChanceError(f"{path} holds no PyPSA network: it has no buses.")
    return n


def solver_options(name: str | None, options: dict[str, Any], verbose: bool) -> dict[str, Any]:
    """Check the solver before any model is built, and return the arguments for `n.optimize`."""
    import linopy

    name = (name or offline_pypsa().options.params.optimize.solver_name).lower()
    if name != "highs" and name not in linopy.available_solvers:
        known = listing(linopy.available_solvers, 20)
        raise ChanceError(f"The solver {name!r} is not installed. These are: {known}.")
    if name == "highs":
        _check_highs(options)
    return {"solver_name": name, "solver_options": options, "log_to_console": verbose}


def _check_highs(options: dict[str, Any]) -> None:
    """Refuse the options that HiGHS does not know or accept, since it would ignore them."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for key, value in options.items():
        if highs.getOptionType(key)[0] != highspy.HighsStatus.kOk:
            known = [name for name in dir(highs.getOptions()) if not name.startswith("_")]
            raise ChanceError(f"HiGHS has no option {key!r}. {suggestion(key, known)}")
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise ChanceError(f"HiGHS does not accept {value!r} for {key!r}.")


@contextmanager
def worker_pool(workers: int, verbose: bool) -> Iterator[Executor | None]:
    """Yield a pool of processes, or None for a single worker."""
    if workers == 1:
        yield None
        return
    # A forked child would inherit the solver's threads in whatever state they were.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, context, start_worker, (verbose,)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # Otherwise leaving the pool would wait for its solve.
            raise
