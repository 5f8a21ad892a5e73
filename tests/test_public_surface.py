"""Every public name is kept for good, so `public_surface.txt` lists them all.

After a deliberate change, write it again: ``python -m tests.test_public_surface``.
"""

import dataclasses
import inspect
import pkgutil
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import actml
from actml.exceptions import DataWarning
from tests.estimators.examples import ESTIMATORS, fitted
from tests.io.stored import results

LISTING = Path(__file__).with_name("public_surface.txt")
PUBLIC = [each.name for each in pkgutil.iter_modules(actml.__path__) if each.name[0] != "_"]
MODULES = ["actml", *(f"actml.{name}" for name in sorted(PUBLIC))]


def signature(function):
    """Return the arguments with their defaults, and without types."""
    arguments = inspect.signature(function).parameters.values()
    plain = [
        x.replace(annotation=x.empty) for x in arguments if x.name != "self" and x.name[0] != "_"
    ]
    return str(inspect.Signature(plain))


def members(cls):
    """Yield the methods and attributes that actml, and not a library, gives a class."""
    fields = {x.name for x in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    own = {
        name for base in cls.__mro__ if base.__module__.startswith("actml") for name in vars(base)
    }
    for name in sorted(own | fields):
        if name[0] != "_" and not name.endswith("_request"):
            member = getattr(cls, name, None)
            yield name + signature(member) if inspect.isroutine(member) else name


def learned(name):
    """Yield a fitted estimator's attributes, and the columns of its tables."""
    model, X, y = fitted(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        found = results(model, X, y)
    for label, value in found.items():
        if isinstance(value, pd.DataFrame) and label not in (
            "transform",
            "coef_path_",
            "ratio_draws_",
            "predict_joint",
        ):
            yield f"{label}: {', '.join(value.columns)}"
        elif label.endswith("_"):
            yield label


def surface():
    lines, homes = [], {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if homes.setdefault(value, path) != path:
                lines.append(f"{path} = {homes[value]}")
            elif inspect.isclass(value) and issubclass(value, Warning):
                lines.append(path)
            else:
                inside = list(members(value)) if inspect.isclass(value) else []
                inside += learned(name) if name in ESTIMATORS else []
                lines += [path + signature(value), *(f"    .{line}" for line in inside)]
    return "\n".join(lines) + "\n"


def test_the_public_surface_is_as_listed():
    assert surface().splitlines() == LISTING.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("name", MODULES)
def test_a_public_module_shows_only_what_it_exports(name):
    module = import_module(name)
    shown = {key for key in vars(module) if key[0] != "_"} - set(module.__all__)
    submodules = {each.name for each in pkgutil.iter_modules(getattr(module, "__path__", []))}
    assert shown - submodules == set()


if __name__ == "__main__":
    LISTING.write_text(surface(), encoding="utf-8")
