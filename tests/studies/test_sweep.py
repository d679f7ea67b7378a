"""Sweeps and their laws."""

import threading
import warnings

import numpy as np
import pytest

import lieseries as ls
from lieseries.studies import sweep


def test_a_sweep_raises_the_order_until_the_minimum_is_bracketed():
    problem = ls.example("arnold_double", order=7)
    assert ls.sweep(problem.hamiltonian, {"eps": [0.02]}, **problem.options).runs[0]["optimal_step"] is None
    result = ls.sweep(problem.hamiltonian, {"eps": [0.03, 0.02, 0.015]}, max_order=15, **problem.options)
    assert [run["optimal_step"] for run in result.runs][1] == 8
    # The reference value is summed to order 17, and so has more terms, all positive.
    assert 0.9 * 8.107272494e-4 < result.runs[1]["optimal_remainder"] < 8.107272494e-4
    law = result.laws["optimal_step"]
    assert law["exponent"] == pytest.approx(
        np.polyfit(np.log([0.03, 0.02, 0.015]), np.log([run["optimal_step"] for run in result.runs]), 1)[0],
        rel=1e-12,
        abs=0,
    )
    assert 0 < law["error"] < 0.3


def test_a_run_has_the_reference_remainder():
    problem = ls.example("arnold_simple")
    (run,) = ls.sweep(problem.hamiltonian, {"order": [problem.options["order"]]}, **problem.options).runs
    assert (run["optimal_step"], run["optimal_remainder"]) == (7, pytest.approx(5.177842053e-6, rel=0, abs=5e-16))


def test_sweeps_that_overlap_in_threads_leave_the_warning_filters_alone(monkeypatch):
    problem, normalize = ls.example("pendulum", radius=0.1, degree=4), sweep.normalize
    inside, release = threading.Semaphore(0), {"first": threading.Event(), "second": threading.Event()}

    def held(*arguments, **keywords):
        inside.release()
        release[threading.current_thread().name].wait(60)
        return normalize(*arguments, **keywords)

    def work():
        results.append(ls.sweep(problem.hamiltonian, {"order": [4]}, **problem.options))

    results = []
    work()
    before = list(warnings.filters)
    monkeypatch.setattr(sweep, "normalize", held)
    threads = [threading.Thread(target=work, name=name) for name in release]
    for thread in threads:
        thread.start()
        assert inside.acquire(timeout=60)
    for thread in threads:
        release[thread.name].set()
        thread.join()
    assert len(results) == 3
    assert warnings.filters == before
