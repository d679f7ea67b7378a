"""Every snippet of the manual and every example runs."""

import contextlib
import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

from lieseries.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_command(line):
    program, *words = shlex.split(line, comments=True)
    if program == "./run-tests":  # That is this run.
        return
    assert program in ("lieseries", "./run")
    words = [str(ROOT / word) if word.startswith("lieseries/") else word for word in words]
    if ">" in words:
        with open(words[-1], "w") as output, contextlib.redirect_stdout(output):
            assert main(words[:-2]) == 0
    else:
        assert main(words) == 0


@pytest.mark.filterwarnings("ignore::lieseries.LieSeriesWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in snippets(page):
        assert language in ("toml", "sh", "python")
        if language == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, namespace)
        else:
            for line in text.splitlines():
                run_command(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.filterwarnings("ignore::lieseries.LieSeriesWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_the_examples_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_notebook_runs(capsys):
    cells = json.loads((ROOT / "examples" / "symbolic_oscillator.ipynb").read_text())["cells"]
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
    assert r"\omega" in capsys.readouterr().out


def test_the_paper_s_page_has_the_numbers_of_its_result_files(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples" / "paper")
    import measure
    import reproduce

    folder = ROOT / "docs" / "paper"
    runs = measure.double_resonance(folder, False)["runs"] + [
        part["runs"][0] for part in measure.past_the_paper(folder)
    ]
    reproduce.print_table(runs, measure.bounds(folder, runs))
    assert len(runs) == 13
    assert capsys.readouterr().out in (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
