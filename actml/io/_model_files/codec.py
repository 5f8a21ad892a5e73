"""Turn a model into JSON data and back, by the table of kinds and by nothing else."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from actml._design.messages import Notice, listing
from actml.io._model_files import arrays
from actml.io._model_files.faults import DEEPEST, TOO_DEEP, Budget, Damaged, Refusal
from actml.io._model_files.kinds import KINDS
from actml.io._model_files.routing import REQUESTS, read_requests, restore_requests
from actml.io._model_files.schema import Kind, conforms
from actml.io._model_files.values import VALUES

KIND, ID = "$kind", "$id"
_BY_NAME = {kind.name: kind for kind in (*KINDS, *VALUES)}
_BY_CLASS = {
    cls: kind for kind in KINDS for cls in (kind.cls if type(kind.cls) is tuple else [kind.cls])
}

Place = tuple[str | int, ...]  # the way from the model to one of its parts


def encode(model: Any) -> tuple[Any, int]:
    """Return a model as JSON data, and the lowest format that can hold them."""
    trial = _Writer(skips_arrays=True)  # so that a refusal comes before the work
    trial.write(model, ("model",))
    writer = _Writer(skips_arrays=False, needed=trial.format)
    return writer.write(model, ("model",)), writer.format


def decode(data: Any) -> Any:
    """Return the model that JSON data describe."""
    return _Reader().read(data, ("model",))


class _Writer:
    def __init__(self, skips_arrays: bool, needed: int = 1) -> None:
        self.skips_arrays, self.budget = skips_arrays, Budget()
        self.needed = needed  # the format that the file has in any case, and so may draw on
        self.numbers: dict[int, int] = {}  # of the shared objects written so far, by identity
        self.format = 1  # the lowest that has every kind and field written so far

    def write(self, value: Any, place: Place) -> Any:
        if len(place) > DEEPEST:
            raise Refusal(f"{TOO_DEEP}; check that {_shown(place[:3])} does not contain itself")
        if value is None or type(value) in (bool, int, str, np.str_, Notice):
            return str(value) if isinstance(value, str) else value
        if type(value) is float:
            return value if math.isfinite(value) else {KIND: "float", "value": str(value)}
        if type(value) is list:
            self.budget.spend(n_values=len(value))
            if set(map(type, value)) == {str}:  # a column of levels, which may be long
                return value
            return [self.write(item, (*place, i)) for i, item in enumerate(value)]
        if isinstance(value, Mapping) and all(isinstance(k, str) and k != KIND for k in value):
            self.budget.spend(n_values=len(value))
            return {self.write(k, place): self.write(v, (*place, k)) for k, v in value.items()}
        if type(value) is np.ndarray:
            return self._array(value, place)
        return self._object(value, _kind_of(value, place), place)

    def _array(self, array: np.ndarray, place: Place) -> Any:
        arrays.charge(array, self.budget)
        if self.skips_arrays:
            return None
        with _blaming(place, Refusal):
            write = partial(self.write, place=(*place, "values"))
            entries = arrays.write_array(array, write, may_halve=self.needed > 1)
        return {KIND: "array"} | entries

    def _object(self, value: Any, kind: Kind, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {KIND: kind.name}
        if kind.is_shared:
            if id(value) in self.numbers:
                return {KIND: "same", ID: self.numbers[id(value)]}
            entries[ID] = self.numbers[id(value)] = len(self.numbers) + 1
        with _blaming(place, Refusal):
            fields = _fields_of(value, kind)
            self.format = max(self.format, kind.needs(value) if kind.needs else 1)
        for name in fields.keys() & kind.fields.keys():
            field = kind.fields[name]
            has_no_room = field.is_extra and field.since > self.needed
            if has_no_room or field.goes_without_saying(fields[name]):
                del fields[name]
            else:
                self.format = max(self.format, field.since)
        self.format = max(self.format, kind.since)
        entries |= {name: self.write(each, (*place, name)) for name, each in fields.items()}
        if isinstance(value, set | frozenset):  # its own order changes from run to run
            entries["items"].sort(key=json.dumps)
        return entries


def _kind_of(value: Any, place: Place) -> Kind:
    # A subclass of an estimator is not that estimator: it would come back without its own methods.
    kind = _BY_CLASS.get(type(value)) or next((k for k in VALUES if isinstance(value, k.cls)), None)
    if kind is not None:
        return kind
    found = f"{_shown(place)} is a {type(value).__name__}"
    if hasattr(value, "cv_results_") and len(place) == 1:
        raise Refusal(f"{found}, which is a search; save its best_estimator_")
    if isinstance(value, BaseEstimator) or callable(value) or hasattr(value, "get_n_splits"):
        raise Refusal(
            f"{found}, which is not part of actml, and a model file holds no code; save a "
            "pipeline's actml step alone and the rest with skops.io.dump, or store the whole model "
            "with skops or pickle"
        )
    raise Refusal(
        f"{found}, which a model file cannot hold; give it as plain numbers, text, lists or "
        "dicts, or store the model with pickle"
    )


def _fields_of(value: Any, kind: Kind) -> dict[str, Any]:
    """Return an object's fields by their names in a file, and refuse to leave anything behind."""
    if kind.take_apart is not None:
        fields = dict(kind.take_apart(value))
        if dataclasses.is_dataclass(value) and _build(kind, fields) != value:
            raise ValueError(f"this {kind.name} would not come back the same")
        return fields

    held = value._asdict() if hasattr(value, "_asdict") else vars(value)
    fields = {name: held[f.attribute] for name, f in kind.fields.items() if f.attribute in held}
    known = {REQUESTS, *(f.attribute for f in kind.fields.values())}
    caches = {n for n in held if isinstance(getattr(type(value), n, None), cached_property)}
    if unknown := sorted(held.keys() - known - caches):
        raise ValueError(
            f"a model file has no place for {listing(unknown)} of a {kind.name}; delete what you "
            "added to the model, or store it with pickle"
        )
    if missing := kind.missing(fields):
        raise ValueError(f"the {kind.name} lacks {listing(missing)}; fit the model again")
    return fields | ({"$requests": read_requests(value)} if REQUESTS in held else {})


class _Reader:
    def __init__(self) -> None:
        self.budget = Budget()
        self.shared: dict[int, Any] = {}

    def read(self, node: Any, place: Place) -> Any:
        if not isinstance(node, list | dict):
            return node
        if len(place) > DEEPEST:
            raise Damaged(TOO_DEEP)
        if isinstance(node, list):
            return [self.read(item, (*place, i)) for i, item in enumerate(node)]
        if KIND not in node:
            return {key: self.read(item, (*place, key)) for key, item in node.items()}
        with _blaming(place, Damaged):
            return self._object(node[KIND], {k: v for k, v in node.items() if k != KIND}, place)

    def _object(self, name: Any, entries: dict[str, Any], place: Place) -> Any:
        if name == "float" and entries.keys() == {"value"}:
            return arrays.read_float(entries["value"])
        if name == "array":
            return arrays.read_array(entries, lambda x: self.read(x, (*place, 0)), self.budget)
        if name == "same" and entries.keys() == {ID}:
            if entries[ID] not in self.shared:
                raise ValueError("it refers to no earlier object")
            return self.shared[entries[ID]]
        if not isinstance(name, str) or name not in _BY_NAME:
            raise ValueError(f"the kind {name!s:.40} is not known")

        kind = _BY_NAME[name]
        number = entries.pop(ID, None) if kind.is_shared else None
        fields = {key: self.read(item, (*place, key)) for key, item in entries.items()}
        requests = fields.pop("$requests", None)
        value = _build(kind, fields)
        if requests is not None:
            restore_requests(value, requests)
        if kind.is_shared:
            if type(number) is not int or number in self.shared:
                raise ValueError(f"it has no {ID} of its own")
            self.shared[number] = value
        return value


def _build(kind: Kind, fields: Mapping[str, Any]) -> Any:
    """Check an object's fields, and make it. Only names from the table of kinds are ever set."""
    if unknown := [f"{name:.40}" for name in fields if name not in kind.fields]:
        raise ValueError(f"a {kind.name} has no field {listing(unknown)}")
    if missing := kind.missing(fields):
        raise ValueError(f"the {kind.name} lacks {listing(missing)}")
    if wrong := [n for n, each in fields.items() if not conforms(each, kind.fields[n].type)]:
        raise ValueError(f"{listing(wrong)} of the {kind.name} has the wrong type")

    fields = {**fields, **kind.defaults(fields)}
    arguments = {kind.fields[n].attribute: fields[n] for n in fields if n in kind.arguments}
    value = (kind.build or kind.cls)(**arguments)
    for name in fields:
        if name not in kind.arguments:
            setattr(value, kind.fields[name].attribute, fields[name])
    if kind.check is not None:
        kind.check(value)
    return value


@contextmanager
def _blaming(place: Place, fault: type[Refusal]) -> Iterator[None]:
    """Name the place of an error. Given bad values, constructors raise all sorts."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        raise fault(f"at {_shown(place)}, {error}") from error


def _shown(place: Place) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step:.40}" for step in place)[1:]
