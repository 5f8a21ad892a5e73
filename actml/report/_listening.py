"""Collect the warnings that one thread's work raises, and leave other threads' alone.

``warnings.catch_warnings`` swaps state that the whole process shares, so two threads in it would
take each other's warnings. Here all threads share one hook, which sorts warnings by context.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ContextDecorator, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

_heard: ContextVar[list[UserWarning] | None] = ContextVar("heard", default=None)


class _WhileListening(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _heard.get() is not None and issubclass(category, UserWarning)


class _Heard(UserWarning, metaclass=_WhileListening):
    """In a filter, this matches any UserWarning, but only in a context that is listening."""


class _Hook(ContextDecorator):
    """Stays in place until the last thread has left it."""

    def __init__(self) -> None:
        self._lock, self._users, self._saved = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._saved.enter_context(warnings.catch_warnings())
            self._users += 1
            # Each time, since the caller may have put filters or a recorder of its own in front.
            warnings.simplefilter("always", _Heard)
            if getattr(warnings.showwarning, "func", None) is not _show:
                warnings.showwarning = partial(_show, warnings.showwarning)

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._saved.close()


# A report holds this throughout: the libraries that it calls save and restore the hook's state,
# and would otherwise restore a state from before another report began to listen.
keeps_own_warnings = _Hook()


@contextmanager
def listen() -> Iterator[list[UserWarning]]:
    """Keep back every UserWarning of this context, whatever the filters, and yield their list."""
    heard: list[UserWarning] = []
    with keeps_own_warnings:
        token = _heard.set(heard)
        try:
            yield heard
        finally:
            _heard.reset(token)


def _show(otherwise: Any, message: Any, *where: Any) -> None:
    if (heard := _heard.get()) is not None and isinstance(message, UserWarning):
        heard.append(message)
    else:
        otherwise(message, *where)
