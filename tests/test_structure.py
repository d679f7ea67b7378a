"""The layers, and the public names."""

import ast
import graphlib
import re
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
    "formulas": 6,
    "latex": 7,
    "algebra": 8,
    "normalization": 9,
    "bounds": 10,
    "dynamics": 10,
    "kepler": 11,
    "studies": 12,
    "export": 13,
    "cli": 14,
}
PACKAGE = Path(ls.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.glob("*/**/*.py")
}


def imports(module):
    """Yield (module, name) for all that a module takes from the package, lazily and for type checking too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            if node.module.startswith("lieseries."):
                home = node.module.removeprefix("lieseries.")
                for name in (alias.name for alias in node.names):
                    yield f"{home}.{name}" if f"{home}.{name}" in TREES else home, name
        elif isinstance(node, ast.Import) and not module.startswith("cli."):
            assert not any(alias.name.startswith("lieseries") for alias in node.names), module


def test_imports_point_down():
    assert {module.split(".")[0] for module in TREES} <= set(LAYERS)
    for module in TREES:
        for imported, _ in imports(module):
            own, other = module.split(".")[0], imported.split(".")[0]
            assert other == own or LAYERS[other] < LAYERS[own], f"{module} imports {imported}"


def test_imports_make_no_circle():
    graph = {module: {imported for imported, _ in imports(module)} for module in TREES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)


def test_no_module_uses_another_s_private_names():
    of_libraries = {
        "_cache",
        "_getframe",
        "_rebuild",
        "_reduce",
        "_SubParsersAction",
        "_prec",
        "_kwargs",
        "_assume_defined",
        "_replace",
        "_asdict",
        "_fields",
        *("_codegen", "_data_layout", "_ensure_finalized", "_final_module", "_tm"),  # numba
    }
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own - of_libraries
        used |= {name for _, name in imports(module)}
        assert not [name for name in used if name.startswith("_") and not name.endswith("_")], module


def test_rings_and_blocks_are_known_only_where_they_are_chosen():
    for module in TREES:
        names = {name for _, name in imports(module)}
        if not module.startswith(("series.", "kepler.")) and module != "expansion.rings":
            # Removable singularities are found in exact arithmetic, whatever the problem's ring.
            assert {name for name in names if name.endswith("Ring")} <= {"Ring", "ExactRing"}, module
        if not module.startswith(("series.blocks", "linear.")):
            assert not names & {"CENTER", "SADDLE", "FREE", "FOCUS", "JORDAN"}, module


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    assert sorted(ls.__all__) == sorted(name for names in ls._HOMES.values() for name in names)
    for name in ls.__all__:
        assert getattr(ls, name).__doc__, name
        assert re.search(rf":: lieseries\.{name}\b", reference), name
