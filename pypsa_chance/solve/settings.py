"""Carries PyPSA's and linopy's global options to an executor's workers.

A spawned process or a remote worker starts with the defaults, and would solve with another solver
or another gap than the caller has configured.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pypsa_chance.network.internals import global_options

# A worker may run several tasks at once. It gets its own options back when the last one ends.
_LOCK = threading.Lock()
_BEFORE_TASKS: list[Settings] = []


@dataclass(frozen=True)
class Settings:
    pypsa_options: dict[str, Any]
    semantics: str

    @classmethod
    def here(cls) -> Settings:
        import linopy

        return cls(global_options(), linopy.options["semantics"])

    @contextmanager
    def in_force(self) -> Iterator[None]:
        with _LOCK:
            _BEFORE_TASKS.append(_BEFORE_TASKS[0] if _BEFORE_TASKS else Settings.here())
            self._apply()
        try:
            yield
        finally:
            with _LOCK:
                before = _BEFORE_TASKS.pop()
                if not _BEFORE_TASKS:
                    before._apply()

    def _apply(self) -> None:
        import linopy
        import pypsa

        for name in global_options().keys() & self.pypsa_options.keys():
            pypsa.options.set_option(name, self.pypsa_options[name])
        linopy.options["semantics"] = self.semantics
