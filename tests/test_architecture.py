import ast
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import actml

# A module may import from its own package and from those listed before it.
LAYERS = [
    *("_types", "_arguments", "_files", "_parallel", "_parts", "_pickles", "exceptions"),
    *("rules", "distributions", "_design", "_solver", "triangles", "metrics", "credibility"),
    *("model_selection", "reinsurance", "datasets", "endorsements"),
    *("estimators", "io", "report", "cli", "__main__"),
]
PUBLIC = [name for name in LAYERS if name[0] != "_" and name != "cli"]
ROOT = Path(actml.__file__).parent


def test_imports_point_one_way():
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("actml"):
                names = [alias.name for alias in node.names]
                for used in node.module.split(".")[1:2] or names:
                    assert LAYERS.index(used) <= layer, f"{path} imports {used}"


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import actml.cli", ["sklearn", "numba", "pandas"]),
        ("from actml import *", ["matplotlib", "glum", "dask", "formulaic", "jinja2"]),
    ],
)
def test_importing_loads_nothing_heavy_before_it_is_needed(code, absent):
    check = f"{code}; import sys; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example(name):
    module = import_module(f"actml.{name}")
    assert getattr(actml, name) is module
    for public in module.__all__:
        assert ">>>" in inspect.getdoc(getattr(module, public)), public
