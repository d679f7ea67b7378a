"""Each public name explains its parameters, and has an example that runs and prints what it shows."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import lieseries as ls
from lieseries.problem.keywords import OptionKeywords
from lieseries.problem.options import OPTION_KEYS


@pytest.mark.parametrize("name", ls.__all__)
def test_the_parameters_are_typed_and_explained(name):
    public = getattr(ls, name)
    text = inspect.getdoc(public)
    if inspect.isclass(public) and dataclasses.is_dataclass(public):
        names = [field.name for field in dataclasses.fields(public) if field.repr and field.name[0] != "_"]
    elif inspect.isclass(public) and "Args:" not in text:  # Only the package makes one.
        assert issubclass(public, Exception) or "Attributes:" in text
        names = []
    else:
        parameters = inspect.signature(public).parameters.values()
        assert all(x.annotation is not x.empty and "Any" not in str(x.annotation) for x in parameters)
        assert "options" not in [x.name for x in parameters]
        names = [x.name for x in parameters]
    assert not [x for x in names if not re.search(rf"^    (\w+, )*\*{{0,2}}{x}(, \w+)*: \S", text, re.MULTILINE)]


@pytest.mark.filterwarnings("ignore::lieseries.LieSeriesWarning")
@pytest.mark.parametrize("name", ls.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(getattr(ls, name), name, globs={"ls": ls, "np": np}):
        runner.run(test)
    assert ">>>" in inspect.getdoc(getattr(ls, name))
    assert (runner.failures, runner.tries > 0) == (0, True)


def test_the_typed_keywords_are_the_options():
    assert set(OptionKeywords.__annotations__) == set(OPTION_KEYS)
    with pytest.raises(ls.InputError, match="Did you mean 'degree'"):
        ls.normalize(ls.example("pendulum").hamiltonian, degre=4)
