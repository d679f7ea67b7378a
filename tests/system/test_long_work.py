"""Sweeps, checkpoints and clusters."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import example_form, quietly

import lieseries as ls
from lieseries.system.checkpoint import Checkpoint

SMALL = {"steps": 4, "order": 7}


def small_sweep(**keywords):
    problem = ls.example("arnold_simple", order=8, steps="optimal")
    result = ls.sweep(problem.hamiltonian, {"eps": [0.02, 0.015, 0.01, 0.007, 0.005]}, **problem.options, **keywords)
    return [{key: value for key, value in run.items() if key != "seconds"} for run in result.runs]


def small_normal_form(**keywords):
    problem = ls.example("arnold_simple", order=10, steps="optimal")
    nf = ls.normalize(problem.hamiltonian, **problem.options, **keywords)
    return nf.remainder_norms, nf.terms()


WORK = {
    "normalize": small_normal_form,
    "exact": lambda **keywords: ls.normalize(ls.example("mathieu").hamiltonian, steps=6, **keywords).terms(),
    "sweep": small_sweep,
    "fli": lambda **keywords: ls.fli_map(
        example_form("arnold_double", **SMALL), grid=120, time=300, **keywords
    ).fli.tolist(),
    "diffusion": lambda **keywords: quietly(
        ls.diffusion, example_form("arnold_double", **SMALL), orbits=40, time=2e5, samples=12, **keywords
    ).values.tolist(),
}


def test_a_sweep_raises_the_order_until_the_minimum_is_bracketed():
    problem = ls.example("arnold_double", order=7)
    assert ls.sweep(problem.hamiltonian, {"eps": [0.02]}, **problem.options).runs[0]["optimal_step"] is None
    result = ls.sweep(problem.hamiltonian, {"eps": [0.03, 0.02, 0.015]}, max_order=15, **problem.options)
    assert [run["optimal_step"] for run in result.runs][1] == 8
    assert result.runs[1]["optimal_remainder"] == pytest.approx(8.107272494e-4, rel=0.1)
    law = result.laws["optimal_step"]
    assert law["exponent"] == pytest.approx(
        np.polyfit(np.log([0.03, 0.02, 0.015]), np.log([run["optimal_step"] for run in result.runs]), 1)[0]
    )
    assert 0 < law["error"] < 0.3


@pytest.mark.parametrize("name", WORK)
def test_interrupted_work_goes_on_to_the_same_result(name, tmp_path, monkeypatch):
    path, save, calls = tmp_path / "state", Checkpoint.save, []

    def counted(self, encode, force=False):
        save(self, encode, force=True)
        calls.append(self.path)
        if len(calls) == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", counted)
    stop = None
    expected, whole = WORK[name](checkpoint=tmp_path / "other"), sum(entry is not None for entry in calls)
    calls.clear()
    stop = whole // 2 + 1
    with pytest.raises(KeyboardInterrupt):
        WORK[name](checkpoint=path)
    assert WORK[name](checkpoint=path) == expected
    assert len(calls) <= whole + 2
    assert sorted(os.listdir(tmp_path)) == ["other", "state"]


def test_a_foreign_or_damaged_checkpoint_is_refused_by_name(tmp_path):
    path, hamiltonian = tmp_path / "state", ls.example("mathieu").hamiltonian
    ls.normalize(hamiltonian, steps=2, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ls.InputError, match=f"{path} belongs to another problem: its `steps` is 2, not 3"):
        ls.normalize(hamiltonian, steps=3, checkpoint=path)
    with pytest.raises(ls.InputError, match="another problem"):
        WORK["fli"](checkpoint=path)
    assert path.read_bytes() == before
    path.write_bytes(before[:-30])
    with pytest.raises(ls.InputError, match=f"{path} is damaged"):
        ls.normalize(hamiltonian, steps=2, checkpoint=path)


@pytest.mark.parametrize("death", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_goes_on_after_a_signal(death, tmp_path, problem_file, run):
    words = [
        "normalize",
        str(problem_file("arnold_double")),
        "--set",
        "order=15",
        "--json",
        "--checkpoint",
        str(tmp_path / "state"),
    ]
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    handler += "from lieseries.cli.main import main; exit(main())"
    process = subprocess.Popen(
        [sys.executable, "-c", handler, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while process.poll() is None and not (tmp_path / "state").exists():
        time.sleep(0.01)
    process.send_signal(death)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (130, -signal.SIGKILL)
    resumed, fresh = run(*words)[1], run(*words[:-2])[1]
    assert json.dumps(resumed | {"seconds": 0}) == json.dumps(fresh | {"seconds": 0})


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
        ) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize("name", ["sweep", "fli", "diffusion"])
def test_a_cluster_that_loses_a_worker_gives_the_same_result(name, client):
    client.wait_for_workers(2)
    processes, killed, finished = client.run(os.getpid), [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not finished.wait(0.002):
            for address in [address for address, tasks in client.processing().items() if tasks][:1]:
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
