"""Running tasks one after another or on an executor, and showing how far they are."""

from __future__ import annotations

import pickle
import sys
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

from tqdm.auto import tqdm

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.solve.settings import Settings

_ATTEMPTS = 3


@dataclass(frozen=True)
class Task:
    name: str  # for messages
    work: Callable[[], Any]


def progress_bar(total: int, unit: str, progress: bool | None) -> Any:
    """A bar that by default shows on a terminal and in a notebook, and stays out of log files."""
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(total=total, unit=unit, disable=not progress)


def check_executor(executor: Executor | None) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise ChanceError(
            "`executor` must be a concurrent.futures executor, such as ProcessPoolExecutor() or "
            f"a Dask client's get_executor(), not {executor!r}."
        )


def run_tasks(
    tasks: Iterable[Task], executor: Executor | None, functions: Mapping[str, Any]
) -> Iterator[Any]:
    """Yield the tasks' results as they arrive, and try a task again if its worker is lost.

    `functions` holds the user's arguments by name, to say which one could not be pickled.
    """
    if executor is None:
        yield from (task.work() for task in tasks)
        return
    pending: dict[Future[Any], tuple[Task, int]] = {}
    try:
        for task in tasks:
            pending[_submit(executor, task)] = (task, 1)
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                task, attempt = pending.pop(future)
                try:
                    result, error = future.result()
                except Exception as loss:
                    _raise_unless_worth_retrying(loss, task, attempt, functions)
                    pending[_submit(executor, task)] = (task, attempt + 1)
                    continue
                if error is not None:
                    raise error
                yield result
    finally:
        for future in pending:
            future.cancel()


def _submit(executor: Executor, task: Task) -> Future[Any]:
    try:
        return executor.submit(_attempt, task, Settings.here(), uuid.uuid4().hex)
    except Exception as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _attempt(task: Task, settings: Settings, _token: str) -> tuple[Any, Exception | None]:
    """Run a task on a worker. Its error is returned, so that only the executor's own are raised.

    The token keeps Dask from answering with its stored result of an equal call.
    """
    try:
        with settings.in_force(), each_warning_once():
            return task.work(), None
    except Exception as error:
        if not isinstance(error, ChanceError):
            error.add_note(f"On the worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
        return None, error


def _raise_unless_worth_retrying(
    loss: Exception, task: Task, attempt: int, functions: Mapping[str, Any]
) -> None:
    if any(word in repr(loss).lower() for word in ("pickl", "serializ", "local object")):
        for name, value in functions.items():
            if not _can_be_pickled(value):
                raise ChanceError(
                    f"`{name}` cannot be sent to the executor's workers, since it cannot be "
                    "pickled. Use a function from the top level of a module, with plain values, "
                    "in place of a lambda or a nested function; or leave `executor` out."
                ) from loss
    if isinstance(loss, BrokenExecutor):
        raise ChanceError(
            f"A worker died and took the executor with it, before {task.name} was solved. It may "
            "have run out of memory, or could not import your functions. Start a new executor."
        ) from loss
    if attempt == _ATTEMPTS:
        raise ChanceError(
            f"The executor lost {task.name} {_ATTEMPTS} times, last with {loss!r}. See that it is "
            "running, and that its workers have enough memory and the same packages."
        ) from loss


def _can_be_pickled(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PickleError, AttributeError, TypeError):
        return False
    return True
