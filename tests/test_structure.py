"""The layers, and the public names."""

import ast
from pathlib import Path

import lieseries as ls

# A layer may import from its own folder and from the layers with a smaller number.
LAYERS = {
    "system": 0,
    "symbolic": 1,
    "scalars": 2,
    "series": 3,
    "problem": 3,
    "linear": 4,
    "expansion": 5,
    "latex": 6,
    "algebra": 7,
    "normalization": 8,
    "bounds": 9,
    "dynamics": 9,
    "studies": 10,
    "export": 11,
    "cli": 12,
}


def test_imports_point_down():
    sources = list(Path(ls.__file__).parent.glob("*/*.py"))
    assert {path.parent.name for path in sources} == set(LAYERS)
    for path in sources:
        own = path.parent.name
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for module in (
                    [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                ):
                    package, layer, *_ = *module.split("."), "cli"
                    assert package != "lieseries" or layer == own or LAYERS[layer] < LAYERS[own], (
                        f"{path} imports {module}"
                    )


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    assert sorted(ls.__all__) == sorted(name for names in ls._HOMES.values() for name in names)
    for name in ls.__all__:
        assert getattr(ls, name).__doc__, name
        assert f"`{name}" in reference or f"`ls.{name}" in reference, name
