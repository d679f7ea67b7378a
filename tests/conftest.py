import json

import pytest

from lieseries.cli.main import main
from lieseries.problem.files import example_text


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


def _relative_approx(expected, rel=None, abs=None, approx=pytest.approx, **keywords):
    """pytest's default absolute tolerance would pass any two values below 1e-12."""
    return approx(expected, *((rel or 1e-6, 0) if abs is None else (rel, abs)), **keywords)


pytest.approx = _relative_approx
