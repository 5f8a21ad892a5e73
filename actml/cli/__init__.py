"""The ``actml`` command."""

from actml.cli._app import main

__all__ = ["main"]
