"""Limits of control groups, in trees made for the test."""

import os

import psutil
import pytest

from lieseries.system import cgroups, machine

TASK = "/slurm/uid_7/job_42/step_0/task_0"
UNLIMITED = 9223372036854771712


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """Take the lines of the process's `cgroup` file, mounts (root, folder, type, options), and files by path."""

    def build(lines, mounts, files):
        table = ["22 1 8:1 / / rw,relatime - ext4 /dev/sda1 rw"]
        for root, folder, kind, options in mounts:
            point = str(tmp_path / folder).replace(" ", r"\040")
            table.append(f"33 22 0:30 {root} {point} rw,nosuid shared:9 - {kind} cgroup {options}")
        for name, content in {"self/cgroup": "\n".join(lines), "self/mountinfo": "\n".join(table), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path / "self")
    machine._core_quota.cache_clear()
    yield build
    machine._core_quota.cache_clear()


def quotas():
    return cgroups.core_quota(), cgroups.memory_quota()


@pytest.mark.parametrize("tightest", ["", "/slurm/uid_7/job_42", TASK])
def test_version_2_takes_the_least_along_the_path(tightest, tree):
    files = {
        "cg/slurm/cpu.max": "800000 100000",
        "cg/slurm/memory.max": 9000,
        "cg/slurm/uid_7/job_42/step_0/cpu.max": "max 100000",
        "cg/slurm/uid_7/job_42/step_0/memory.max": "max",
        "cg/slurm/uid_7/job_43/cpu.max": "100000 100000",
        "cg/slurm/uid_7/job_43/memory.max": 10,
        f"cg{tightest}/cpu.max": "125000 50000",
        f"cg{tightest}/memory.max": 4000,
    }
    tree([f"0::{TASK}"], [("/", "cg", "cgroup2", "rw,nsdelegate")], files)
    assert quotas() == (3, 4000)


@pytest.mark.parametrize("tightest", ["/slurm/uid_7/job_42", TASK])
def test_version_1_follows_each_controller_s_own_path(tightest, tree):
    files = {
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        f"cpu/other{tightest}/cpu.cfs_quota_us": 200000,
        f"cpu/other{tightest}/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": UNLIMITED,
        "memory/slurm/uid_7/memory.limit_in_bytes": 9000,
        f"memory{tightest}/memory.limit_in_bytes": 4000,
    }
    kinds = {"cpu": "rw,cpu,cpuacct", "cpuset": "rw,cpuset", "memory": "rw,memory"}
    mounts = [("/", folder, "cgroup", options) for folder, options in kinds.items()] + [("/", "v2", "cgroup2", "rw")]
    tree([f"5:cpu,cpuacct:/other{TASK}", f"4:memory:{TASK}", "3:cpuset:/elsewhere", "0::/"], mounts, files)
    assert quotas() == (2, 4000)


def test_a_container_mounts_its_own_group_and_hears_of_those_above(tree):
    files = {"a b/memory.limit_in_bytes": 5000, "a b/in:ner/memory.stat": "cache 1\nhierarchical_memory_limit 3000"}
    tree(["4:memory:/docker/abc/in:ner"], [("/docker/abc", "a b", "cgroup", "rw,memory")], files)
    assert quotas() == (None, 3000)


def test_a_throttling_limit_counts_and_a_small_quota_is_one_core(tree):
    files = {"cg/memory.max": "max", "cg/memory.high": 2000, "cg/cpu.max": "10000 100000"}
    tree(["0::/"], [("/", "cg", "cgroup2", "rw")], files)
    assert quotas() == (1, 2000)


@pytest.mark.parametrize(("own", "root"), [("/docker/abcd", "/docker/abc"), ("/../cg", "/")])
def test_a_group_that_does_not_hold_the_process_is_no_limit(own, root, tree):
    tree([f"0::{own}"], [(root, "cg", "cgroup2", "rw")], {"cg/memory.max": 10, "cg/cpu.max": "1 1"})
    assert quotas() == (None, None)


@pytest.mark.parametrize("content", ["", "max", "-1", "lots of it", "1.5 0"])
def test_missing_or_strange_files_are_no_limit(content, tree):
    assert quotas() == (None, None)
    tree(["nonsense", "0::/"], [("/", "cg", "cgroup2", "rw")], {"cg/memory.max": content, "cg/cpu.max": content})
    assert quotas() == (None, None)


@pytest.mark.parametrize(("affinity", "setting", "expected"), [(64, "", 3), (2, "", 2), (2, "5", 5)])
def test_threads_follow_the_quota_the_affinity_and_the_setting(affinity, setting, expected, tree, monkeypatch):
    tree(["0::/job"], [("/", "cg", "cgroup2", "rw")], {"cg/job/cpu.max": "300000 100000"})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(affinity)), raising=False)
    monkeypatch.setenv("LIESERIES_THREADS", setting)
    assert machine.thread_count() == expected
    monkeypatch.delattr(cgroups, "_read")  # Hot paths ask, so no file is read again.
    assert machine.thread_count() == expected


@pytest.mark.parametrize("quota", [10**9, UNLIMITED])
def test_memory_is_the_least_of_the_group_s_and_the_machine_s(quota, tree):
    tree(["0::/job/step"], [("/", "cg", "cgroup2", "rw")], {"cg/job/memory.max": quota})
    assert machine.memory_limit() == min(quota, psutil.virtual_memory().total)
