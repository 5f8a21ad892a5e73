"""The ``actml`` command."""

from actml.cli import _reserve_flags  # noqa: F401  (registers its command)
from actml.cli._app import main

__all__ = ["main"]
