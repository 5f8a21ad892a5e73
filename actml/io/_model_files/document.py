"""The envelope of a model file: strict JSON, with a format number and a checksum."""

import hashlib
import io
import json
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from actml.io._model_files import faults
from actml.io._model_files.faults import Budget, Damaged, Refusal

FORMAT = 2  # the highest that this release reads and writes
_CONTENT = "actml model"
_KEYS = ["content", "format", "actml_version", "checksum", "model"]
_COMPACT = json.JSONEncoder(separators=(",", ":"), allow_nan=False)
_LINE = 100
_BLOCK = 2**24


def seal(model: Any, format: int) -> bytes:
    """Return the file for an encoded model that needs this format."""
    version = import_module("actml").__version__
    document = dict(zip(_KEYS, (_CONTENT, format, version, None, model), strict=True))
    document["checksum"] = checksum(document)
    content = io.BytesIO()
    for piece in _lay_out(document, indent=""):
        content.write(piece.encode(errors="backslashreplace"))  # JSON's escape for a surrogate
    content.write(b"\n")
    return content.getvalue()


def read(path: Path) -> bytes:
    """Return a file's bytes, unless there are too many."""
    Budget().spend(in_file=path.stat().st_size)
    budget, content = Budget(), io.BytesIO()
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):  # a pipe does not tell its size
            budget.spend(in_file=len(block))
            content.write(block)
    return content.getvalue()


def unseal(content: bytes) -> Any:
    """Check a file, and return its encoded model."""
    Budget().spend(in_file=len(content), n_values=sum(map(content.count, (b",", b"[", b"{"))))
    document = _parse(content)
    if not isinstance(document, dict) or document.get("content") != _CONTENT:
        raise Refusal("it is JSON, but not an actml model; choose a file that actml.save wrote")
    number = document.get("format")
    if type(number) is not int or number < 1:
        raise Damaged("it has no format number")
    if number > FORMAT:
        raise Refusal(
            f"it has format {number}, from actml {document.get('actml_version')!s:.20}, and this "
            f"release reads up to format {FORMAT}; upgrade actml to open it"
        )
    if set(document) != set(_KEYS):
        raise Damaged(f"its entries are not {', '.join(_KEYS)}")
    if document["checksum"] != checksum(document):
        raise Damaged("its checksum does not match, so it has changed since it was saved")
    return document["model"]


def checksum(document: dict[str, Any]) -> str:
    """Return the SHA-256 of all other entries as compact JSON, which white space cannot change."""
    others = {key: value for key, value in document.items() if key != "checksum"}
    digest = hashlib.sha256()
    try:
        for piece in _compact(others):
            digest.update(piece.encode())
    except RecursionError:
        raise Damaged(faults.TOO_DEEP) from None
    except ValueError:
        raise Damaged("it has a number that JSON does not allow") from None
    return digest.hexdigest()


def _parse(content: bytes) -> Any:
    if content.startswith((b"\x80", b"PK")):
        kind, reader = ("pickle", "pickle") if content[0] == 0x80 else ("zip archive", "skops.io")
        raise Refusal(
            f"it is a {kind}, not a model file; if it holds a model and you trust its author, "
            f"open it with {reader}.load and write it with actml.save"
        )
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise Damaged(faults.TOO_DEEP) from None
    except Damaged:
        raise
    except ValueError as error:
        if not content.strip():
            raise Damaged("it is empty") from None
        if content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise Damaged(f"its JSON is cut short or broken ({error})") from None
        raise Refusal("it is not JSON; choose a file that actml.save wrote") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise Damaged("one of its objects has the same name twice")
    return entries


def _compact(node: Any) -> Iterator[str]:
    """Write JSON without white space, in pieces, so that a large file is not held once more."""
    if _is_flat(node):
        yield _COMPACT.encode(node)
        return
    is_object = isinstance(node, dict)
    yield "{" if is_object else "["
    for position, entry in enumerate(node):
        yield ("," if position else "") + (f"{_COMPACT.encode(entry)}:" if is_object else "")
        yield from _compact(node[entry] if is_object else entry)
    yield "}" if is_object else "]"


def _lay_out(node: Any, indent: str) -> Iterator[str]:
    """Write JSON with an entry on each line, but a list of numbers or a small object on one."""
    if _fits_one_line(node):
        yield json.dumps(node, ensure_ascii=False)
        return
    is_object, inner = isinstance(node, dict), indent + "  "
    yield "{" if is_object else "["
    for position, entry in enumerate(node):
        yield f"{',' if position else ''}\n{inner}"
        if is_object:
            yield f"{json.dumps(entry, ensure_ascii=False)}: "
        yield from _lay_out(node[entry] if is_object else entry, inner)
    yield f"\n{indent}{'}' if is_object else ']'}"


def _is_flat(node: Any) -> bool:
    if isinstance(node, list):
        return not {dict, list} & set(map(type, node))
    return not isinstance(node, dict)


def _fits_one_line(node: Any) -> bool:
    if _is_flat(node):
        return True
    length = 0
    for piece in json.JSONEncoder().iterencode(node):
        if (length := length + len(piece)) > _LINE:
            return False
    return True
