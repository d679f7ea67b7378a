"""The package outside its checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*words, **keywords):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the source as a git repository of its own."""
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "lieseries", folder / "lieseries", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.cfg", "README.md"):
        shutil.copy(ROOT / name, folder)
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "test"],
    ):
        call("git", *words, cwd=folder)
    return folder


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_without_a_writable_folder(way, source, tmp_path):
    """The new environment borrows the dependencies from this one, so that the test needs no network."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source if way == "wheel" else f"git+{source.as_uri()}")
    venv.create(tmp_path / "new", symlinks=True)
    call(
        *pip,
        "--python",
        tmp_path / "new" / "bin" / "python",
        "install",
        *offline,
        "--no-compile",
        *tmp_path.glob("*.whl"),
    )
    shutil.rmtree(source)
    (package,) = (tmp_path / "new").glob("lib/*/site-packages/lieseries")
    (package.parent / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert (package / "py.typed").exists()
    # Root ignores permissions, but nobody can make a cache folder where a file has its name.
    for folder in (package, *(path for path in package.iterdir() if path.is_dir() and path.name != "problems")):
        (folder / "__pycache__").touch()

    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    keywords = {"cwd": tmp_path, "env": environment | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    command, name = tmp_path / "new" / "bin" / "lieseries", "arnold_double" if way == "wheel" else "pendulum"
    (tmp_path / "problem.toml").write_text(call(command, "example", name, **keywords))
    result = json.loads(call(command, "normalize", "problem.toml", "--json", **keywords))
    assert result["steps"] == (11 if way == "wheel" else 12)


IMPORTS = """
import decimal, os, sys, warnings
import flint, numpy

def settings():
    of_flint = flint.ctx.prec, flint.ctx.cap, flint.ctx.threads
    return of_flint, numpy.geterr(), sys.getrecursionlimit(), decimal.getcontext().prec, dict(os.environ)

def watch(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        written.append(arguments[0])

before, written = settings(), []
sys.addaudithook(watch)
import lieseries as ls
problem = ls.example("pendulum", coefficients="ball", precision=100)
ls.normalize(problem.hamiltonian, **problem.options).latex()
assert not written, written
ls.verify, ls.diffusion, ls.sweep
assert settings() == before
print("unchanged")
"""


def test_importing_and_working_write_no_file_and_change_no_setting(tmp_path):
    assert call(sys.executable, "-B", "-c", IMPORTS, cwd=tmp_path) == "unchanged\n"
