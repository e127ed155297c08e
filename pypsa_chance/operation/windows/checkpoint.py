"""A folder that holds the finished windows of a rolling run, and what they were solved for.

`run.json` has the format version and a digest of each input. Each `window-N.npz` has a JSON
`header` and, in the header's order, a float array for each table of results.
"""

from __future__ import annotations

import dataclasses
import inspect
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.files.output import atomic_folder, atomic_path
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.columns import OF_HISTORY
from pypsa_chance.operation.windows.fingerprint import digest, network_digests
from pypsa_chance.operation.windows.windows import WindowResult
from pypsa_chance.sizing.product import Product

FORMAT = 1
_MANIFEST = "run.json"
_WITHOUT_EFFECT = ("log_to_console", "log_fn")
_UNREADABLE = (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)
_START_AGAIN = "Give another folder, or empty this one to start again."


def describe_inputs(
    n: Network, products: Sequence[Product], arguments: Mapping[str, Any]
) -> dict[str, str]:
    """A digest of everything that a run's results depend on."""
    given = {k: v for k, v in arguments.items() if v is not None and k not in _WITHOUT_EFFECT}
    given["reserves"] = products
    return network_digests(n) | {name: digest(_plain(value)) for name, value in given.items()}


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], inputs: dict[str, str]) -> None:
        """Refuse a folder that belongs to other inputs. Nothing is written before `save`."""
        if not isinstance(folder, str | os.PathLike) or not str(folder):
            raise ChanceError(f"`checkpoint` must be the path of a folder, not {folder!r}.")
        self._folder, self._inputs = Path(folder).expanduser(), inputs
        if (self._folder / _MANIFEST).exists():
            self._check_manifest()
        elif self._folder.is_file():
            raise ChanceError(f"The checkpoint {folder} is a file. Give a folder.")
        elif any(self._folder.glob("window-*.npz")):
            raise ChanceError(f"The checkpoint {folder} has lost its {_MANIFEST}. {_START_AGAIN}")

    def finished(self) -> Iterator[WindowResult]:
        """The saved windows, up to the first that is missing or damaged."""
        number = 0
        while (path := self._path(number)).exists():
            try:
                result = _read_result(path)
            except _UNREADABLE:
                warn(f"{path} is damaged. The run is solved again from that window on.")
                return
            if number == 0 and "extra_functionality" in self._inputs:
                warn(
                    "The run resumes with an `extra_functionality` whose code is unchanged. "
                    "Whether the variables and files that it reads are unchanged is not checked."
                )
            yield result
            number += 1

    def begin_at(self, number: int) -> None:
        """Drop the windows from `number` on, since they followed from one that is gone."""
        for path in self._folder.glob("window-*.npz"):
            digits = path.stem.removeprefix("window-")
            if digits.isdecimal() and int(digits) >= number:
                path.unlink()

    def save(self, number: int, result: WindowResult) -> None:
        if not (self._folder / _MANIFEST).exists():
            manifest = json.dumps(
                {"format": FORMAT, "inputs": self._inputs}, indent=1, sort_keys=True
            )
            with atomic_folder(self._folder) as staging:
                (staging / _MANIFEST).write_text(manifest + "\n", encoding="utf-8")
        self._check_manifest()  # another run may have claimed the folder meanwhile
        tables = [[*key, list(of.names), of.tolist()] for key, of in result.columns.items()]
        header = {"positions": result.positions.tolist(), "run": result.run, "tables": tables}
        arrays = [result.values[key] for key in result.columns]
        with atomic_path(self._path(number)) as temporary:
            np.savez_compressed(temporary, *arrays, header=np.bytes_(json.dumps(header)))

    def _path(self, number: int) -> Path:
        return self._folder / f"window-{number:06d}.npz"

    def _check_manifest(self) -> None:
        path = self._folder / _MANIFEST
        try:
            manifest = json.loads(path.read_text(encoding="utf-8"))
            is_newer = manifest["format"] > FORMAT
            saved = {} if is_newer else dict(manifest["inputs"])
        except _UNREADABLE as error:
            raise ChanceError(
                f"{path} is not a checkpoint, or is damaged. {_START_AGAIN}"
            ) from error
        if is_newer:
            raise ChanceError(
                f"The checkpoint {self._folder} has format {manifest['format']}, and this version "
                f"reads up to {FORMAT}. Upgrade pypsa_chance."
            )
        # A run that began without the details of its history cannot have depended on them.
        inputs = {k: v for k, v in self._inputs.items() if k in saved or f" {OF_HISTORY}" not in k}
        if changed := sorted({name for name, _ in saved.items() ^ inputs.items()}):
            raise ChanceError(
                f"The checkpoint {self._folder} belongs to a run with other inputs. These have "
                f"changed: {listing(changed)}. {_START_AGAIN}"
            )


def _read_result(path: Path) -> WindowResult:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        header = json.loads(file["header"].item())
        columns, values = {}, {}
        for number, (component, attribute, levels, labels) in enumerate(header["tables"]):
            # JSON has no tuples, which label columns of several levels.
            labels = [tuple(label) if isinstance(label, list) else label for label in labels]
            columns[component, attribute] = pd.Index(labels).set_names(levels)
            values[component, attribute] = file[f"arr_{number}"]
    return WindowResult(np.array(header["positions"]), columns, values, header["run"])


def _plain(value: Any) -> Any:
    """An argument as JSON. A function is given by its code, and an unknown object by its class."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float | np.number):
        return float(value)
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, partial):
        return _plain([value.func, value.args, value.keywords])
    if isinstance(value, Product):
        # Without defaults, so that an option which a later version adds does not void the folder.
        return _plain(value.given_options())
    if callable(value):
        return _code_of(value)
    if dataclasses.is_dataclass(value):
        return _plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    return type(value).__name__ if " at 0x" in str(value) else str(value)


def _code_of(function: Any) -> str:
    named = function if inspect.isroutine(function) else type(function)
    try:
        return inspect.getsource(named)
    except (OSError, TypeError):
        return named.__qualname__
