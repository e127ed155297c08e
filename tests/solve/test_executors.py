"""Sweeps and periods on threads, processes and a local Dask cluster."""

import multiprocessing
import os
import signal
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pandas as pd
import pypsa
import pytest
from cases import HOOK, NEEDED, plant, town

import pypsa_chance as pc
from pypsa_chance.solve.executors import Task, run_tasks

LEVELS = [0.9, 0.99]


def network():
    return plant(town(2, load=[100, 80]), "gas", 120, provides={"cost": 2})


@pytest.fixture(scope="module")
def serial():
    return pc.sweep(network(), LEVELS)


def pool():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def processes():
    with pool() as executor:
        yield executor


def test_threads_give_the_serial_sweep(serial):
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(pc.sweep(network(), LEVELS, executor=executor), serial)


def test_processes_give_the_periods_in_order(processes):
    n = network()
    found = pc.optimize_periods(n, HOOK, 1, executor=processes)
    assert n.generators_t.p["gas"].tolist() == pytest.approx([100, 80])
    assert found.cost == pytest.approx(1800 + 4 * NEEDED, abs=0.05)


def test_a_change_that_cannot_be_pickled_is_named(processes):
    with pytest.raises(pc.ChanceError, match="`change` cannot be sent.*top level of a module"):
        pc.sweep(network(), [0.9], change=lambda n: None, executor=processes)


def test_a_task_that_breaks_its_pool_is_named():
    with pool() as doomed, pytest.raises(pc.ChanceError, match="worker died.*before Monday was"):
        list(run_tasks([Task("Monday", partial(os._exit, 1))], doomed, {}))


def test_an_error_of_the_task_is_raised_and_not_retried():
    calls = []
    task = Task("Monday", lambda: calls.append(1) or 1 / 0)
    with ThreadPoolExecutor(1) as executor, pytest.raises(ZeroDivisionError):
        list(run_tasks([task], executor, {}))
    assert calls == [1]


class Lossy(ThreadPoolExecutor):
    losses = 0

    def submit(self, *args):
        self.losses -= 1
        if self.losses < 0:
            return super().submit(*args)
        lost = Future()
        lost.set_exception(ConnectionError("gone"))
        return lost


def test_a_lost_task_is_retried_and_then_named():
    tasks = [Task("Monday", lambda: 7)]
    with Lossy() as executor:
        executor.losses = 2
        assert list(run_tasks(tasks, executor, {})) == [7]
        executor.losses = 3
        with pytest.raises(pc.ChanceError, match="lost Monday 3 times.*gone"):
            list(run_tasks(tasks, executor, {}))


def test_dask_gives_the_serial_sweep_though_a_worker_is_killed(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, own_process = tmp_path / "killed", os.getpid()

    def kill_the_first_worker(n):
        assert os.getpid() != own_process
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves status pages even without a dashboard, by default on port 8787.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor()
        table = pc.sweep(network(), LEVELS, change=kill_the_first_worker, executor=executor)
    assert marker.exists()
    pd.testing.assert_frame_equal(table, serial)


def test_workers_solve_with_the_callers_options(processes):
    no_time = {"time_limit": 0.0, "presolve": "off"}
    with pypsa.option_context("params.optimize.solver_options", no_time):
        status = pc.sweep(network(), [0.9], executor=processes)["status"].item()
    assert status == "unsolved"
    assert pc.sweep(network(), [0.9], executor=processes)["status"].item() == "optimal"
