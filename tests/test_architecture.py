import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxmort as jm

ROOT = Path(jm.__file__).parent


def test_the_engine_knows_no_law_by_name():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "engine").rglob("*.py")]
    texts = {node.value for t in trees for node in ast.walk(t) if isinstance(node, ast.Constant)}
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


def test_public_signatures_name_public_types_only():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    public = [getattr(jm, name) for name in jm.__all__]
    for kind in filter(inspect.isclass, list(public)):
        methods = inspect.getmembers(kind, inspect.isfunction)
        public += [method for name, method in methods if f".{name}(" in page]
    signatures = [
        str(inspect.signature(each))
        for each in public
        if not (inspect.isclass(each) and issubclass(each, Exception))
    ]
    named = set(re.findall(r"jaxmort\.(?:\w+\.)*(\w+)", " ".join(signatures)))
    assert "Fits" in named
    assert named - set(jm.__all__) == set()


def test_the_api_page_names_exactly_the_public_surface():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    methods = [name for name in vars(jm.Fits) if not name.startswith("_")]
    assert [name for name in jm.__all__ if f"`jm.{name}" not in page] == []
    assert [name for name in methods if f"`fits.{name}" not in page] == []
