"""Rules about the source as a whole, which no single file shows."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import gpi_lab as gl

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("gpi_lab", "theory_checks")
    for path in (ROOT / package).rglob("*.py")
}


def parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imported_by(path):
    """The files that this one imports: at its top, in a function, or for annotations."""
    tree = parsed(path)
    if path.name == "__init__.py":  # It names what loads on first use under TYPE_CHECKING.
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in SOURCES else node.module


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imported_by(path)) & SOURCES.keys() for name, path in SOURCES.items()}
    assert "gpi_lab.model.rows" in graph["gpi_lab.model.mdp"]
    TopologicalSorter(graph).prepare()  # Raises an error that lists the circle.


def test_only_the_model_package_reads_a_models_private_attributes():
    mdp = gl.gallery.forest()
    private = {name for name in {*vars(mdp), "_transitions"} if name.startswith("_")}
    uses = [
        f"{name}, line {node.lineno}"
        for name, path in SOURCES.items()
        for node in ast.walk(parsed(path))
        if not name.startswith("gpi_lab.model")
        and isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) != "self"
    ]
    assert "_rows" in private
    assert uses == []
