"""The package as a whole: its imports, and life outside the checkout."""

import ast
import json
import os
import shutil
import sys

import networkx
import pytest
from support import ROOT, python

import nmem


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("nmem"):
            for name in node.names:
                inner = ROOT.joinpath(*node.module.split("."), name.name)
                is_module = inner.is_dir() or inner.with_suffix(".py").exists()
                yield f"{node.module}.{name.name}" if is_module else node.module


def test_imports_have_no_cycles_and_components_know_no_backend():
    graph = networkx.DiGraph()
    for path in (ROOT / "nmem").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        graph.add_edges_from((module, other) for other in imported_by(path))
    assert list(networkx.simple_cycles(graph)) == []
    for module in (each for each in graph if each.startswith(("nmem.components", "nmem.core"))):
        assert not any("backends" in each for each in networkx.descendants(graph, module))


def test_importing_nmem_loads_nothing_heavy():
    loaded = set(python("-c", "import sys, nmem; print(*sys.modules)").stdout.split())
    assert not loaded & {"numba", "pyNN", "matplotlib", "distributed", "scipy"}


def test_a_cached_kernel_loads_without_the_compiler():
    program = "import sys, nmem; code = nmem.CyclicCode(2, 9); key, = code.random_patterns(1)\n"
    program += "nmem.AssociativeMemory(code, code).recall(key); print(*sys.modules)"
    python("-c", program)
    assert not set(python("-c", program).stdout.split()) & {"numba.np.arraymath", "scipy.linalg"}


def test_with_nowhere_to_cache_it_compiles_says_so_and_works(tmp_path):
    """Files stand where the cache folders would go, since permissions do not bind root."""
    shutil.copytree(ROOT / "nmem", tmp_path / "nmem", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in tmp_path / "nmem/backends/numba/__pycache__", tmp_path / "home":
        blocked.touch()
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {"HOME": str(tmp_path / "home"), "NUMBA_OPT": "0"}
    done = python("-m", "nmem", "demo", "--pairs", 3, "--json", cwd=tmp_path, env=environment)
    assert "compiling the simulator" in done.stderr and "no cache folder is writable" in done.stderr
    assert json.loads(done.stdout)["recall"] > 0.9


def test_a_missing_optional_package_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[audio\]"'):
        nmem.encoders.AudioEncoder(nmem.CyclicCode()).encode("word.wav")


def test_the_readme_example_prints_what_it_says(tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    blocks = [each.partition("```")[0] for each in readme.split("```python\n")[1:]]
    printed = [python("-c", block, cwd=tmp_path).stdout for block in blocks]
    assert printed == ["pong\n", "cat\nNone\n"]


def private_names_reached_by(path):
    """Imports of private names, and private attributes that the file itself does not define."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {
        node.target.id
        for node in nodes
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
    }
    for node in nodes:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in (
            "self",
            "cls",
            "super()",
        ):
            own.add(node.attr)
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from (*node.module.split("."), *(each.name for each in node.names))
        elif isinstance(node, ast.Attribute) and node.attr not in own:
            yield node.attr


def test_no_module_touches_anothers_private_names():
    documented = {"_asdict", "_fields", "_make", "_replace"}  # of named tuples
    paths = [
        path
        for folder in ("nmem", "examples", "benchmarks")
        for path in (ROOT / folder).rglob("*.py")
    ]
    reached = {
        (path.name, name)
        for path in paths
        for name in private_names_reached_by(path)
        if name.startswith("_") and not name.startswith("__") and name not in documented
    }
    of_spynnaker = {("session.py", "_Projection__virtual_connection_list"), ("board.py", "_vertex")}
    assert reached == of_spynnaker | {("nest_session.py", "_spike_detector")}  # and PyNN's


def test_the_examples_import_only_public_modules():
    public = {"nmem", "nmem.backends", "nmem.conformance", "nmem.estimators", "nmem.encoders"}
    assert {
        name for path in (ROOT / "examples").rglob("*.py") for name in imported_by(path)
    } <= public
