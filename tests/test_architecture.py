import ast
import inspect
import re
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

import actml

# A module may import from its own package and from those listed before it.
LAYERS = [
    *("_types", "_arguments", "_files", "_forks", "_parallel", "_parts", "_pickles", "exceptions"),
    *("rules", "distributions", "_design", "_solver", "triangles", "metrics", "credibility"),
    *("model_selection", "reinsurance", "datasets", "endorsements", "contracts", "benefits"),
    *("estimators", "io", "report", "cli", "__main__"),
]
PUBLIC = [name for name in LAYERS if name[0] != "_" and name != "cli"]
ROOT = Path(actml.__file__).parent


def test_imports_point_one_way():
    for path in set(modules()) - {ROOT / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
        for node in ast.walk(modules()[path]):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("actml"):
                names = [alias.name for alias in node.names]
                for used in node.module.split(".")[1:2] or names:
                    assert LAYERS.index(used) <= layer, f"{path} imports {used}"


@cache
def modules():
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}


def test_a_class_name_means_one_thing():
    nodes = (node for tree in modules().values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_package_reads_a_private_attribute_that_it_does_not_define():
    defined, read = defaultdict(set), defaultdict(set)
    for path, tree in modules().items():
        package = path.relative_to(ROOT).parts[0]
        for node in ast.walk(tree):
            match node:
                case ast.FunctionDef(name) | ast.Name(name, ast.Store()):
                    defined[package].add(name)
                case ast.Attribute(ast.Name("self" | "cls"), name):
                    defined[package].add(name)
                case ast.Attribute(_, name):
                    read[package].add(name)
                case ast.Call(ast.Name("getattr" | "hasattr"), [_, ast.Constant(name), *_]):
                    read[package].add(name)
                case ast.ImportFrom(module, aliases) if module.startswith("sklearn"):
                    assert not re.search(r"\b_", " ".join([module, *(x.name for x in aliases)]))
    # A named tuple's methods are public; so, by Python's manual, are sys._getframe and os._exit.
    allowed = {"_replace", "_asdict", "_fields", "_make", "_getframe", "_exit"}
    for package, names in read.items():
        private = {name for name in names if re.match("_[a-z]", name)}
        assert private - defined[package] - allowed == set(), package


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
