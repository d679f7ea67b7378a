"""The cache of compiled kernels, in copies of the package that have a tiny kernel added."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lieseries as ls
from lieseries.series import harmonics
from lieseries.series.doubles import transform
from lieseries.series.doubles.rehearsal import rehearse
from lieseries.system import compiled, kernel_cache, machine_code

MODULES = {
    "__init__.py": "OFFSET = 1000\n",
    "constants.py": "FACTOR = 2\n",
    "late.py": "SHIFT = 100\n",
    "helpers.py": """
from lieseries.probe.constants import FACTOR
from lieseries.system.compiled import inlined

@inlined
def scaled(x):
    return FACTOR * x + 0
""",
    "kernels.py": """
import lieseries.probe
from lieseries.probe.helpers import (
    scaled,
)
from lieseries.system.compiled import kernel

def _shift():
    from lieseries.probe import late
    return late.SHIFT

ADDED = lieseries.probe.OFFSET + _shift()

@kernel
def value(x):
    return scaled(x) + ADDED
""",
}
CALL = "from lieseries.probe.kernels import value; print([value(3), 1 - value.compilations])"
COMPILED, LOADED = 0, 1


@pytest.fixture
def home(tmp_path):
    """A folder that holds the copy."""
    package = tmp_path / "first" / "lieseries"
    shutil.copytree(Path(ls.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe").mkdir()
    for name, text in MODULES.items():
        (package / "probe" / name).write_text(text)
    return package.parent


def start(home, code=CALL):
    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    environment["XDG_CACHE_HOME"] = str(home / "user")
    words = [sys.executable, "-B", "-c", code]
    return subprocess.Popen(words, cwd=home, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def outcome(process):
    output, errors = process.communicate(timeout=120)
    assert (process.returncode, errors) == (0, "")
    return json.loads(output)


def edit(path, old, new):
    """Change a file, but neither its size nor its time."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_an_edit_to_anything_that_a_kernel_imports_is_seen(home):
    assert outcome(start(home)) == [1106, COMPILED]
    for name, old, new, expected in [
        ("constants.py", "2", "5", 1115),
        ("helpers.py", "+ 0", "+ 1", 1116),
        ("late.py", "100", "200", 1216),
        ("__init__.py", "1000", "3000", 3216),
    ]:
        edit(home / "lieseries" / "probe" / name, old, new)
        assert outcome(start(home)) == [expected, COMPILED], name
    (home / "lieseries" / "studies" / "sweep.py").write_text("# No kernel imports this.")
    assert outcome(start(home)) == [3216, LOADED]


def test_an_upgrade_under_a_running_process_leaves_no_old_code_under_the_new_name(home):
    upgrade = "import pathlib, time, lieseries.system, lieseries.probe.constants as old; time.sleep(0.05); "
    upgrade += "pathlib.Path(old.__file__).write_text('FACTOR = 5'); "
    assert outcome(start(home, upgrade + CALL)) == [1106, COMPILED]
    assert outcome(start(home)) == [1115, COMPILED]


def test_first_runs_at_once_leave_a_cache_that_survives_a_move(home):
    assert [outcome(process)[0] for process in [start(home), start(home)]] == [1106, 1106]
    assert [path.suffix for path in (home / "lieseries" / "__pycache__" / "kernels").iterdir()] == [".kernel"]
    assert outcome(start(home.rename(home.with_name("second")))) == [1106, LOADED]


def test_a_package_that_cannot_be_written_uses_the_user_s_folder_or_none(home):
    # Root ignores permissions, but nobody can make a folder where a file has its name.
    (home / "lieseries" / "__pycache__").touch()
    assert [outcome(start(home)) for _ in range(2)] == [[1106, COMPILED], [1106, LOADED]]
    shutil.rmtree(home / "user")
    (home / "user").touch()
    assert outcome(start(home)) == [1106, COMPILED]


def double(x):
    return 2 * x


def triple(x):
    return 3 * x


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Call a function as a new kernel of the package would be, in this process; return (value, whether loaded)."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "source_digest", lambda module: "unchanged")

    def fresh(function, argument=7):
        dispatcher = compiled.kernel(function)
        return dispatcher(argument), 1 - dispatcher.compilations

    return fresh


DAMAGE = {
    "empty": lambda own, other: b"",
    "truncated": lambda own, other: own[: len(own) // 2],
    "garbage": lambda own, other: bytes(reversed(own)),
    "one bit": lambda own, other: own[:300] + bytes([own[300] ^ 1]) + own[301:],
    "swapped": lambda own, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(damage, call, tmp_path):
    assert [call(double), call(triple), call(double)] == [(14, COMPILED), (21, COMPILED), (14, LOADED)]
    own, other = sorted(tmp_path.glob("lieseries/*"))
    own.write_bytes(DAMAGE[damage](own.read_bytes(), other.read_bytes()))
    assert [call(double), call(double), call(triple)] == [(14, COMPILED), (14, LOADED), (21, LOADED)]


def test_a_full_disk_leaves_nothing_behind(call, tmp_path, monkeypatch):
    def write_half(path, content):
        with open(path, "wb") as stream:
            stream.write(content[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert [call(double), call(double)] == [(14, COMPILED)] * 2
    assert not list((tmp_path / "lieseries").iterdir())


def test_each_signature_and_each_processor_has_its_own_file(call, monkeypatch):
    assert [call(double), call(double, 0.25), call(double, 0.25)] == [(14, COMPILED), (0.5, COMPILED), (0.5, LOADED)]
    monkeypatch.setattr(kernel_cache, "host_features", lambda: "+another")
    assert call(double) == (14, COMPILED)


def test_each_layout_of_an_array_has_its_own_code(call):
    matrix = np.arange(6.0).reshape(2, 3)
    total = compiled.kernel(corner)
    arguments = [matrix, matrix.T, matrix[:, ::2], matrix.astype(np.int16), matrix[:1], np.broadcast_to(7.0, (2, 2))]
    assert [total(argument) for argument in arguments] == [1, 3, 2, 1, 1, 7]
    assert total.compilations == 5
    with pytest.raises(TypeError, match="not list"):
        total([[1.0, 2.0]])


def corner(matrix):
    return matrix[0, 1]


def test_code_that_needs_a_missing_symbol_is_not_linked():
    code = machine_code.MachineCode(b"", "", "", [], ["NRT_MemInfo_alloc_aligned", "PyExc_OverflowError"])
    assert machine_code.can_link(code)
    assert not machine_code.can_link(code._replace(needs=["no_such_symbol"]))


def test_the_command_says_that_it_compiles_and_then_does_without_numba(home):
    code = "import sys, lieseries.system.startup as s; s.is_command = True; "
    code += "from lieseries.probe.kernels import value; value(3); print('numba' in sys.modules, end=' '); "
    code += "import numba, numpy; print(numba.njit(lambda x: numpy.ones(x))(2), value(4), value(0.5))"
    (first, notice), (second, silence) = (start(home, code).communicate(timeout=120) for _ in range(2))
    assert (first, second) == ("True [1. 1.] 1108 1101.0\n", "False [1. 1.] 1108 1101.0\n")
    assert (notice.count("compiling kernels"), silence) == (1, "")


@pytest.mark.parametrize(("layout", "example"), [("rows", "arnold_double"), ("lines", "earth_moon_l1")])
def test_a_rehearsal_compiles_the_signatures_that_a_run_uses(layout, example, monkeypatch):
    seen, original = [], compiled.Kernel.__call__

    def watched(kernel, *arguments):
        seen.append((kernel, compiled._signature(arguments)))
        return original(kernel, *arguments)

    monkeypatch.setattr(compiled.Kernel, "__call__", watched)
    rehearse(layout)
    rehearsed, problem = set(seen), ls.example(example, order=9, steps=7)
    seen.clear()
    transform._plan.cache_clear()  # A kernel makes the plans, which earlier tests have left.
    ls.normalize(problem.hamiltonian, **problem.options)
    assert len(rehearsed) >= 4
    assert rehearsed - {entry for entry in rehearsed if entry[0] is harmonics._enumerate} <= set(seen)
