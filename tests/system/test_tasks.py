"""Tasks on dask clusters, all started here on the loopback interface."""

import contextlib
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from long_work import WORK

import lieseries as ls
from lieseries.system import machine, tasks
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.files import read_archive

LOCAL = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
WORKER_MEMORY = 10**9
SCHEDULER = """
import asyncio, sys
sys.modules["lieseries"] = None  # A scheduler needs none.
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""
WORKER = """
import asyncio, sys
from distributed import Worker

async def serve():
    async with Worker(sys.argv[1], host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0") as worker:
        print(worker.address, flush=True)
        await worker.finished()

asyncio.run(serve())
"""


@contextlib.contextmanager
def server(script, *arguments, **keywords):
    """Yield the process and its address."""
    words = [sys.executable, "-c", script, *arguments]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, **keywords) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@contextlib.contextmanager
def connected(**settings):
    with LocalCluster(**LOCAL, **settings) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def results(cluster, function, count, *arguments):
    with tasks.workers_of(cluster) as workers:
        return [result for _, result in workers.run(function, dict.fromkeys(range(count), arguments))]


def small_sweep(**keywords):
    problem = ls.example("pendulum", radius=0.1, degree=6)
    runs = ls.sweep(problem.hamiltonian, {"order": [4, 5, 6, 7]}, **problem.options, **keywords).runs
    return [run | {"seconds": 0} for run in runs]


@pytest.fixture(scope="module")
def client():
    with connected(n_workers=2, threads_per_worker=1) as client:
        yield client


@pytest.fixture
def wide_worker(monkeypatch):
    """A client of one worker with four threads, in this process."""
    monkeypatch.setenv("LIESERIES_THREADS", "16")
    # The worker counts the memory of the whole test run as its own.
    lenient = {f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")}
    with (
        dask.config.set(lenient),
        connected(n_workers=1, threads_per_worker=4, processes=False, memory_limit=WORKER_MEMORY) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ["sweep", "fli", "diffusion"])
def test_a_cluster_that_loses_a_worker_gives_the_same_result(name, client):
    client.wait_for_workers(2)
    processes, killed, finished = client.run(os.getpid), [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not finished.wait(0.002):
            for address in [address for address, busy in client.processing().items() if busy][:1]:
                os.kill(processes[address], signal.SIGKILL)
                killed.append(address)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        result = WORK[name](cluster=client.scheduler.address if name == "fli" else client)
    finally:
        finished.set()
        killer.join()
    assert killed
    assert result == WORK[name]()


@pytest.mark.parametrize(("count", "sharing"), [(1, 1), (2, 2), (3, 3), (9, 4)])
def test_tasks_divide_their_worker(count, sharing, wide_worker):
    environment, memory = dict(os.environ), machine.memory_limit()
    assert results(wide_worker, machine.thread_count, count) == [4 // sharing] * count
    assert results(wide_worker, machine.memory_limit, count) == [WORKER_MEMORY // sharing] * count
    assert (machine.thread_count(), machine.memory_limit()) == (16, memory)
    assert dict(os.environ) == environment


def test_concurrent_tasks_use_all_the_threads_of_their_worker_and_no_more(wide_worker, monkeypatch):
    together, seen = threading.Barrier(4, timeout=30), []

    def share(index, shares):
        together.wait()
        seen.append((threading.get_ident(), shares, machine.memory_limit()))

    # The worker lives in this process, so it finds the stand-in under the same name.
    def task():
        machine.in_parallel(share)

    task.__module__, task.__qualname__ = machine.__name__, "task"
    monkeypatch.setattr(machine, "task", task, raising=False)
    results(wide_worker, task, 2)
    assert len({thread for thread, *_ in seen}) == 4
    assert [limits for _, *limits in seen] == [[2, WORKER_MEMORY // 2]] * 4


def test_a_user_s_own_task_takes_one_thread_of_its_worker(wide_worker):
    assert results(wide_worker, machine.thread_count, 1) == [4]
    limits = wide_worker.submit(lambda: (machine.thread_count(), machine.memory_limit())).result()
    assert limits == (1, WORKER_MEMORY // 4)


def test_an_order_that_does_not_fit_a_worker_is_refused(wide_worker):
    problem = ls.example("arnold_double")
    with pytest.raises(ls.LimitError, match="0.5 GB.*dask worker, divided by the 2 task"):
        ls.sweep(problem.hamiltonian, {"order": [30, 31]}, **problem.options, cluster=wide_worker)


def test_a_task_s_own_error_is_not_blamed_on_the_cluster(wide_worker, tmp_path):
    with pytest.raises(FileNotFoundError):
        results(wide_worker, os.stat, 1, tmp_path / "missing")
    assert results(wide_worker, abs, 2, -3) == [3, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("missing", "cannot import lieseries"),
        ("older", "has an older lieseries"),
        ("number", r"has lieseries 0\.0\.1 "),
        ("source", rf"has lieseries {ls.__version__} \(source"),
    ],
)
def test_a_foreign_worker_is_named_whenever_it_joins(change, message, tmp_path):
    package = tmp_path / "lieseries"
    shutil.copytree(Path(ls.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    name, line = {
        "missing": ("__init__.py", "raise ModuleNotFoundError('lieseries')"),
        "older": ("system/tasks.py", "del build, run_on_worker"),
        "number": ("__init__.py", "__version__ = '0.0.1'"),
        "source": ("studies/sweep.py", "EDITED = True"),
    }[change]
    (package / name).write_text((package / name).read_text(encoding="utf-8") + line, encoding="utf-8")
    with (
        connected(n_workers=0) as client,
        pytest.warns(ls.LieSeriesWarning, match="no workers"),
        tasks.workers_of(client) as workers,
        server(WORKER, client.scheduler.address, cwd=tmp_path) as (_, address),
    ):
        with pytest.raises(ls.InputError, match=f"worker {address} {message}.*Install the same"):
            list(workers.run(machine.thread_count, {0: ()}))
        with pytest.raises(ls.InputError, match=f"worker {address} {message}"):
            results(client, machine.thread_count, 0)


def saved_runs(path):
    with read_archive(path, "checkpoint") as content:
        return len(content["state"])


def after_the_first_run(monkeypatch, action):
    """Act once a sweep has saved one run, and return the number of runs in each save."""
    save, counts = Checkpoint.save, []

    def watched(self, encode, force=False):
        save(self, encode, force)
        if str(self.path).endswith("state"):
            counts.append(len(encode()))
            if counts[-2:] == [0, 1]:
                action()

    monkeypatch.setattr(Checkpoint, "save", watched)
    return counts


def test_a_worker_that_changes_in_mid_sweep_costs_no_finished_run(tmp_path, monkeypatch):
    path, run, calls = tmp_path / "state", tasks.run_on_worker, []

    def upgraded_after_one_task(task):
        calls.append(task)
        result = run(task)
        monkeypatch.setattr(ls, "__version__", "99")
        return result

    with connected(n_workers=1, threads_per_worker=1, processes=False) as client:
        monkeypatch.setattr(tasks, "run_on_worker", upgraded_after_one_task)
        with pytest.raises(ls.InputError, match="has lieseries 99 .*checkpoint is kept"):
            small_sweep(cluster=client, checkpoint=path)
    assert (len(calls), saved_runs(path)) == (1, 1)
    assert small_sweep(checkpoint=path) == small_sweep()


@pytest.mark.parametrize(
    ("death", "own_client"), [(signal.SIGKILL, False), (signal.SIGKILL, True), (signal.SIGSTOP, False)]
)
def test_a_lost_scheduler_is_an_error_that_keeps_the_checkpoint(death, own_client, tmp_path, monkeypatch):
    def lose_the_scheduler():
        for name in ("_QUIET_SECONDS", "_ANSWER_SECONDS", "_CONNECT_SECONDS"):
            monkeypatch.setattr(tasks, name, 0.5)
        scheduler.send_signal(death)
        time.sleep(0.1)

    path, counts = tmp_path / "state", after_the_first_run(monkeypatch, lose_the_scheduler)
    with server(SCHEDULER) as (scheduler, address), server(WORKER, address), contextlib.ExitStack() as stack:
        cluster = stack.enter_context(Client(address, set_as_default=False)) if own_client else address
        with pytest.raises(ls.InputError, match="scheduler is lost.*checkpoint is kept"):
            small_sweep(cluster=cluster, checkpoint=path)
    assert saved_runs(path) == 1
    assert small_sweep(checkpoint=path) == small_sweep()
    assert counts == [0, 1, 1, 2, 3, 4]


def test_a_scheduler_lost_while_tasks_run_is_noticed_without_a_traceback(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    with server(SCHEDULER) as (scheduler, address), server(WORKER, address), tasks.workers_of(address) as workers:
        threading.Timer(0.3, scheduler.kill).start()
        with pytest.raises(ls.InputError, match="scheduler is lost"):
            list(workers.run(time.sleep, {0: (600,)}))
    assert "Traceback" not in caplog.text


def test_a_closed_client_is_refused():
    with connected(n_workers=0) as client:
        pass
    with pytest.raises(ls.InputError, match="scheduler is lost"):
        small_sweep(cluster=client)
