"""The table of kinds: every class that a model file can hold, and every field that it stores.

Kind names and field names are the format, and files already written depend on them. Classes and
attributes are free to move: follow them here, and the files in ``tests/io/format_1`` still load.
A new field is listed with `schema.added`, and a new kind with the format that brings it.
"""

from actml.io._model_files.kinds import (
    arguments,
    credibility,
    design,
    layers,
    mortality,
    pricing,
    reserving,
    structural,
    studies,
)

KINDS = [
    *pricing.KINDS,
    *credibility.KINDS,
    *reserving.KINDS,
    *structural.KINDS,
    *layers.KINDS,
    *studies.KINDS,
    *mortality.KINDS,
    *design.KINDS,
    *arguments.KINDS,
]
