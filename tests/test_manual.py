"""Every snippet of the manual and every example runs, and prints what the page says.

The fenced blocks of README.md and docs/*.md run in order, in one folder and one namespace for each page.

- `toml` is saved under the name in its first line, `# name.toml`.
- `sh` holds lieseries commands, which must succeed. `> file` redirects one.
- `python` is executed. A comment after a call of `print` is what that call prints, with line breaks as spaces, and a
  remark may follow a second `#`, as in `print(2 + 2)  # 4  # a remark`. Each `print` needs such a comment, unless a
  `text` block follows.
- `text` is the whole standard output of the `sh` or `python` block before it.

In both kinds of output, `...` stands for any text within a line, and a line of `...` alone for any lines. Use it for
times, and for digits that depend on the processor. Blank lines and the widths of spaces do not count.
"""

import ast
import collections
import contextlib
import io
import json
import re
import runpy
import shlex
import sys
import tokenize
from pathlib import Path

import pytest

from lieseries.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

EXAMPLE_LINES = {
    "arnold_diffusion": ["The remainder is least at step 9: about 2.581e-04.", "D(J_F) = ...e-15 +/- ..."],
    "earth_moon_center_manifold": ["L1 is at x = 0.83691512577235...", "The rate ...[2.9320559336421..."],
    "henon_heiles_integral": ["...(7/6)*p...(5/48)*q1**4..."],
    "l4_stability": ["That is about 1.0e+40 years."],
    "symbolic_oscillator": ["Energy through order 2: 3*I**2*(-5*a**2 + 2*b*m*omega**2)/(4*m**3*omega**4) + I*omega"],
}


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


def assert_shows(shown, output):
    shown_lines, lines = ([" ".join(x.split()) for x in text.splitlines() if x.strip()] for text in (shown, output))
    assert set(shown_lines) - {"..."}, f"the page shows nothing of:\n{output}"
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n" for line in shown_lines
    )
    assert re.fullmatch(pattern, "\n".join([*lines, ""])), f"the page shows:\n{shown}\nbut the output is:\n{output}"


def run_python(text, namespace, has_text_block):
    printed, code = collections.defaultdict(str), compile(text, "<manual>", "exec")

    def recorded(*values, **keywords):
        print(*values, **keywords)
        print(*values, **keywords | {"file": (copy := io.StringIO())})
        printed[sys._getframe(1).f_lineno] += copy.getvalue()

    namespace["print"] = recorded
    exec(code, namespace)
    tokens = tokenize.generate_tokens(io.StringIO(text).readline)
    comments = {token.start[0]: token.string[1:] for token in tokens if token.type == tokenize.COMMENT}
    for call in ast.walk(ast.parse(text)):
        if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "print":
            output = " ".join(printed[call.lineno].split())
            if call.end_lineno in comments:
                assert_shows(comments[call.end_lineno].split("  # ")[0], output)
            else:
                assert has_text_block, f"the page does not show what {ast.unparse(call)} prints: {output}"


def run_page(page):
    namespace, output, blocks = {}, None, snippets(page)
    for (language, text), (following, _) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        assert language in ("toml", "sh", "python", "text")
        if language == "text":
            assert output is not None, f"no snippet prints this block:\n{text}"
            assert_shows(text, output)
            output = None
        elif language == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
            output = None
        else:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                if language == "python":
                    run_python(text, namespace, following == "text")
                else:
                    for line in text.splitlines():
                        run_command(line)
            output = stream.getvalue()


@pytest.mark.filterwarnings("ignore::lieseries.LieSeriesWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_the_snippets_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize(
    ("code", "block", "is_right"),
    [
        ("print('# a', 1 / 3)  # # a 0.33...  # a remark", None, True),
        ("for j in 1, 2:\n    print(\n        j\n    )  # 1 2", None, True),
        ("print('a\\nb\\nc  d')", "a\n...\nc d", True),
        ("print(12)  # 1", None, False),
        ("print(1.5)  # 105", None, False),
        ("print(12)  # ...", None, False),
        ("print(12)", None, False),
        ("if False:\n    print(1)  # 1", None, False),
        ("print('a\\nb')", "a", False),
        ("print('a\\nb')", "a...", False),
        ("print('a\\nb')", "b\n...\na", False),
    ],
)
def test_a_page_that_shows_another_output_fails(code, block, is_right, tmp_path):
    (tmp_path / "page.md").write_text(f"```python\n{code}\n```\n" + (f"```text\n{block}\n```\n" if block else ""))
    with contextlib.nullcontext() if is_right else pytest.raises(AssertionError, match="the page"):
        run_page(tmp_path / "page.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.filterwarnings("ignore::lieseries.LieSeriesWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_the_examples_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert output
    for line in EXAMPLE_LINES.get(script.stem, ()):
        assert_shows(f"...\n{line}\n...", output)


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
