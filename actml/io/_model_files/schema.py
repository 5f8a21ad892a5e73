"""The terms in which the format is defined: kinds of object, their fields, and their types."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

import numpy as np

# Arrays, by the kinds of their dtype and the number of their axes.
Vector = Annotated[np.ndarray, "f", 1]
Matrix = Annotated[np.ndarray, "f", 2]
Cube = Annotated[np.ndarray, "f", 3]
Codes = Annotated[np.ndarray, "i", 1]
Words = Annotated[np.ndarray, "UO", 1]

_WITH_NUMPY = {float: Real, int: Integral, bool: bool | np.bool_}


class Field(NamedTuple):
    """A stored value that has another name in the code, may be absent, or came after format 1."""

    attribute: str
    type: Any
    is_optional: bool = False
    since: int = 1  # the format that brought it
    default: Any = None  # of a field that came later; see `added`
    is_extra: bool = False  # it changes no price; see `extra`

    def goes_without_saying(self, value: Any) -> bool:
        """Tell whether a file that leaves the field out means this value."""
        return self.since > 1 and type(value) is type(self.default) and value == self.default


def added(attribute: str, type: Any, default: Any, since: int = 2) -> Field:
    """Return a field that format 1 lacked.

    The default is a plain value under which an object behaves as it did before it had the field.
    It is filled in on reading and left out on writing, so it is pinned for good, whatever becomes
    of the constructor's own default.
    """
    return Field(attribute, type, since=since, default=default)


def extra(attribute: str, type: Any, since: int = 2) -> Field:
    """Return a later field that describes a model but changes no price.

    It is written only in a file that needs its format for another reason, so it never keeps a model
    from an earlier release. Without it the attribute is None, which its readers must expect.
    """
    return Field(attribute, type | None, since=since, is_extra=True)


@dataclass(frozen=True)
class Kind:
    """One kind of object in a file.

    Fields map each name in the file to a type, or to a `Field`. The names in the file are fixed for
    good: after renaming an attribute, point its `Field` at the new name.
    """

    name: str
    cls: Any  # a class, or a tuple of those that share the kind
    arguments: Mapping[str, Any]  # fields that go to the constructor
    fitted: Mapping[str, Any] = field(default_factory=dict)  # set by fit: all of them, or none
    marks: Mapping[str, Any] = field(default_factory=dict)  # set from outside, at any time
    check: Callable[[Any], None] | None = None  # raises where the fields disagree
    is_shared: bool = False  # a model may hold one such object in two places
    # For an object that is not stored as its attributes: to its arguments, and back.
    take_apart: Callable[[Any], Mapping[str, Any]] | None = None
    build: Callable[..., Any] | None = None
    since: int = 1  # the format that brought it
    needs: Callable[[Any], int] | None = None  # the format of text that a reader must parse

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Every field, by its name in the file."""
        given = {**self.arguments, **self.marks, **self.fitted}
        return {name: f if isinstance(f, Field) else Field(name, f) for name, f in given.items()}

    def missing(self, present: Mapping[str, Any]) -> list[str]:
        """Return the fields that an object with these fields must also have."""
        return [n for n, f in self._absent(present).items() if f.since == 1 and not f.is_optional]

    def defaults(self, present: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values of the later fields that a file has left out."""
        return {n: deepcopy(f.default) for n, f in self._absent(present).items() if f.since > 1}

    def _absent(self, present: Mapping[str, Any]) -> dict[str, Field]:
        is_fitted = any(name in present for name in self.fitted)
        needed = [*self.arguments, *(self.fitted if is_fitted else ())]
        return {name: self.fields[name] for name in needed if name not in present}


def anything(names: str) -> dict[str, Any]:
    """Return fields of any type: arguments that a user gave, which their owner checks."""
    return dict.fromkeys(names.split(), Any)


def conforms(value: Any, expected: Any) -> bool:
    """Tell whether a value has a field's type."""
    origin, inner = get_origin(expected), get_args(expected)
    if expected is Any:
        return True
    if origin is None:
        if type(value) in (bool, int) and expected in (int, float):
            return type(value) is int and abs(value) < 2**64
        return isinstance(value, _WITH_NUMPY.get(expected, expected))
    if origin in (Union, UnionType):
        return any(conforms(value, choice) for choice in inner)
    if origin is Annotated:
        return (
            isinstance(value, inner[0]) and value.dtype.kind in inner[1] and value.ndim == inner[2]
        )
    if not isinstance(value, origin):
        return False
    if origin is dict:
        return all(conforms(k, inner[0]) and conforms(v, inner[1]) for k, v in value.items())
    if origin is list or inner[-1] is ...:
        return all(conforms(item, inner[0]) for item in value)
    return len(value) == len(inner) and all(map(conforms, value, inner))
