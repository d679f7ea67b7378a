import json
import os

import pytest

from lieseries.cli.main import main
from lieseries.expansion.problem import example_text


@pytest.fixture
def run(capsys):
    """Run the command line in this process; return (status, output or its JSON, errors)."""

    def call(*words):
        status = main(list(map(str, words)))
        output, errors = capsys.readouterr()
        return status, json.loads(output) if "--json" in words else output, errors

    return call


@pytest.fixture
def problem_file(tmp_path):
    """Write a shipped example, or other text, to a file."""

    def write(name, text=None):
        path = tmp_path / f"{name}.toml"
        path.write_text(example_text(name) if text is None else text, encoding="utf-8")
        return path

    return write


def pytest_configure():
    # Two processes that compile one kernel at once can mix up numba's index, so each worker has its own cache.
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        os.environ["NUMBA_CACHE_DIR"] = os.path.join(os.path.dirname(__file__), "__pycache__", worker)
