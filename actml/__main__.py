"""Run the command line as ``python -m actml``."""

from actml.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
