"""Match new rows' levels with those of training, when the two were stored in different ways.

Storage can change how a level prints: True becomes 1, 0.1 in single precision becomes
0.10000000149, and a code that is read as a number loses its leading zeros. Text is never changed by
storage, so two texts that differ are two levels, even if they are '01' and '1'.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from actml._design.columns import Levels, level_label
from actml._design.messages import Notice

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_INTERVAL = re.compile(rf"([(\[])({_NUMBER}|-inf), ({_NUMBER}|inf)([)\]])")
_DAY = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[ T]00:00:00(?:\.0+)?)?")
_TRUTH = {"true": "1", "false": "0"}
_LEADING_ZERO = re.compile(r"0[0-9]+")


def respelt(found: Levels, known: Collection[str]) -> Levels:
    """Give each level that training did not name the one name of training that it can stand for.

    Labels may then repeat.
    """
    if found.is_text:
        return found
    twins = _twins(found, known)
    labels = [own[0] if len(own := twins.get(x, [])) == 1 else x for x in found.labels]
    return replace(found, labels=labels) if twins else found


def name_among(value: Any, known: Collection[str]) -> str:
    """Return the name that training gave to one level, or else the level's own."""
    alone = Levels(np.zeros(1, int), [level_label(value)], is_text=isinstance(value, str | bytes))
    return respelt(alone, known).labels[0]


def as_in_training(found: Levels, known: Collection[str], what: str) -> Levels:
    """Respell levels for a reader that takes a new one in silence, and warn if one is in doubt."""
    found = respelt(found, known)
    if hint := spelling_hint(found, known):
        Notice(f"{what} has levels unseen in training: {hint}").warn(stacklevel=3)
    return found


def spelling_hint(found: Levels, known: Collection[str]) -> str:
    """Say why some rows' levels may only seem new, or return '' if nothing suggests it."""
    present = [found.labels[code] for code in np.flatnonzero(np.bincount(found.codes))]
    new = replace(found, labels=_absent(present, known))
    for label, twins in _twins(new, known).items():
        return f"{label!r} may be the level that training wrote as {twins[0]!r}; write it alike"
    padded = next(filter(_LEADING_ZERO.fullmatch, known), None) if new.labels else None
    if padded and not found.is_text and any(len(x) < len(padded) for x in new.labels):
        return f"training had codes such as {padded!r}, whose zeros a number loses; read it as text"
    return ""


def _absent(labels: list[str], known: Collection[str]) -> list[str]:
    names = set(known)
    return [label for label in labels if label not in names]


def _twins(found: Levels, known: Collection[str]) -> dict[str, list[str]]:
    """Return, for each new label that has any, the known ones with its value."""
    sought = {x: value for x in _absent(found.labels, known) if (value := _value(x)) is not None}
    alike = defaultdict(list)
    for label in known if sought else ():
        if (value := _value(label)) is not None:
            alike[_rounded(value)].append((label, value))
    twins = {
        new: [label for label, other in alike[_rounded(value)] if _is_same(value, other)]
        for new, value in sought.items()
    }
    return {label: own for label, own in twins.items() if own}


def _value(label: str) -> object:
    """Return what a label stands for, if it is a number, a boolean, an interval or a day."""
    text = _TRUTH.get(label.strip().lower(), label.strip())
    if re.fullmatch(_NUMBER, text):
        return Decimal(text)
    if interval := _INTERVAL.fullmatch(text):
        return (interval[1], float(interval[2]), float(interval[3]), interval[4])
    return day[1] if (day := _DAY.fullmatch(text)) else None


def _rounded(value: Any) -> object:
    """Return a fraction in single precision, and anything else as it is."""
    is_fraction = isinstance(value, Decimal) and abs(value) < 2**23 and value != int(value)
    return np.float32(float(value)) if is_fraction else value


def _is_same(a: Any, b: Any) -> bool:
    """Tell whether of two values that round alike, one is the other after that rounding."""
    if a == b:
        return True
    single: Any = _rounded(a)
    return bool({float(a), float(b)} & {float(single), float(str(single))})
