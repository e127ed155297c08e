"""Time and peak memory of a piece of work, each in a process of its own."""

import logging
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import pypsa

SOLVE = {"include_objective_constant": False, "log_to_console": False, "progress": False}


def quiet():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False


@contextmanager
def timed(seconds):
    """Append the block's CPU time to a list."""
    start = time.process_time()
    yield
    seconds.append(time.process_time() - start)


def apart(work, *arguments):
    """What `work` returns, and the peak memory of its process in MB.

    On Linux that peak starts from the caller's, so keep heavy work out of the caller.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, work, *arguments).result()


def _with_memory(work, *arguments):
    quiet()
    return work(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def show(what, ours, beside, target, unit="s"):
    figures = f"{ours:.3g} {unit} beside {beside:.3g} {unit}"
    print(f"{what}: {figures}, ratio {ours / beside:.3g} ({target})", flush=True)
