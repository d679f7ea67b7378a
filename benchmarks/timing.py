"""Timing helpers. The least of several runs is reported, since other load can only add time."""

import os
import subprocess
import sys
import time


def best_of(repeats, function):
    """Return (seconds, result)."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def one_thread():
    """Call this before the libraries load."""
    names = "LIESERIES_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"
    os.environ.update(dict.fromkeys(names, "1"))


def side_by_side(repeats, *functions):
    """Return (processor seconds, result) for each. They take turns, so that a slow minute hits them all."""
    best = [(float("inf"), None)] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.process_time()
            result = function()
            best[index] = min(best[index][0], time.process_time() - start), result
    return best


def command(*words, **environment):
    """Run `lieseries` in a new process; return (seconds, peak megabytes)."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "lieseries", *map(str, words)],
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,  # An installed package has its bytecode.
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"lieseries {words} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)


def compare(job, peer, theirs, ours, unit="s"):
    print(
        f"{job:<44}{peer} {theirs:.3g} {unit}, lieseries {ours:.3g} {unit}: {theirs / ours:.3g} times as fast",
        flush=True,
    )
