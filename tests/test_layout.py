import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import chaoslab as cl

# Each part may import only from the lines above its own.
LAYERS = [
    {"errors", "labels", "tracing", "version"},
    {"systems", "backends", "plots"},
    {"kernels", "sweep"},
    {"runs"},
    {"verdicts"},
    {"diagnostics", "bifurcation"},
    {"cli"},
    {"__init__", "__main__"},
]
KNOWS_NO_DYNAMICS = {"backends", "sweep"}


def imports():
    root = Path(cl.__file__).parent
    found = {}
    for path in root.rglob("*.py"):
        parts = ("chaoslab", *path.relative_to(root).with_suffix("").parts)
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        homes = [(resolve_name("." * n.level + (n.module or ""), ".".join(parts[:-1])), n.names) for n in nodes]
        names = {name for home, aliases in homes for name in (home, *(f"{home}.{alias.name}" for alias in aliases))}
        found[".".join(parts)] = names
    return {module: names & found.keys() for module, names in found.items()}


def test_imports_run_one_way():
    level = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    graph = imports()
    pairs = {(module.split(".")[1], name.split(".")[1]) for module, names in graph.items() for name in names}
    assert ("diagnostics", "kernels") in pairs
    assert not {(user, used) for user, used in pairs if user != used and level[used] >= level[user]}
    assert not {(user, used) for user, used in pairs if user in KNOWS_NO_DYNAMICS and used in ("systems", "kernels")}
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle


def test_public_names_load_and_are_documented():
    assert all(getattr(cl, name).__doc__ for name in cl.__all__)
    assert all(status.remedy for status in cl.Status if status)
