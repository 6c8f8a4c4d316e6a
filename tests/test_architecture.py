import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import jaxmort as jm

ROOT = Path(jm.__file__).parent
ABOVE = {
    "kernels": ("jaxmort.engine", "jaxmort.fitting", "pandas", "pyarrow", "matplotlib"),
    "engine": ("jaxmort.fitting", "pandas", "pyarrow", "matplotlib"),
}


def nodes(layer):
    for path in (ROOT / layer).rglob("*.py"):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        yield from ((path, package, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def imported(package, node):
    if isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        return [f"{module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


@pytest.mark.parametrize("layer", ABOVE)
def test_imports_point_down(layer):
    names = [(p.name, name) for p, package, n in nodes(layer) for name in imported(package, n)]
    assert any(name.startswith("jaxmort.kernels") for _, name in names)
    assert [pair for pair in names if pair[1].startswith(ABOVE[layer])] == []


def test_the_engine_knows_no_law_by_name():
    texts = {node.value for *_, node in nodes("engine") if isinstance(node, ast.Constant)}
    assert "sandwich" in texts
    assert texts.isdisjoint(jm.list_laws())


@pytest.mark.parametrize(
    ("code", "loaded", "unloaded"),
    [
        ("from jaxmort.cli import main; main(['--help'])", "argparse", "jax pandas"),
        ("from jaxmort import *", "jax", "matplotlib dask distributed jaxopt optax"),
    ],
)
def test_heavy_libraries_load_on_use_only(code, loaded, unloaded):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    modules = set(output.splitlines()[-1].split())
    assert loaded in modules
    assert modules.isdisjoint(unloaded.split())


def test_the_api_page_names_exactly_the_public_surface():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    methods = [name for name in vars(jm.Fits) if not name.startswith("_")]
    assert [name for name in jm.__all__ if f"`jm.{name}" not in page] == []
    assert [name for name in methods if f"`fits.{name}" not in page] == []
