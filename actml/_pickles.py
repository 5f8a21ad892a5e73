"""Bring a pickle from an earlier release up to date.

A pickle restores an object's attributes without running its constructor, so it lacks those that
were added since. They get the values under which the object behaves as it did. A dataclass needs
no entry here, since its defaults are attributes of the class.
"""

from copy import deepcopy
from typing import Any

# By class: what every object gained, and what a fitted one gained. The values are those that the
# table of model-file kinds pins, and a test holds the two together.
ADDED_ARGUMENTS: dict[str, dict[str, Any]] = {}
ADDED_RESULTS: dict[str, dict[str, Any]] = {
    "GLM": {"_null_vector": None},
    "Tobit": {"_null_vector": None},
    "GLMMCredibility": {"_null_vector": None, "_is_quasi": False, "_new_level_effects": {}},
}


class Upgradable:
    """Fills in what an earlier release's pickle lacks. It goes before `BaseEstimator`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        added: dict[str, Any] = {}
        for cls in type(self).__mro__:
            added |= ADDED_ARGUMENTS.get(cls.__name__, {})
            if "n_features_in_" in state:
                added |= ADDED_RESULTS.get(cls.__name__, {})
        restore = getattr(super(), "__setstate__", vars(self).update)
        restore(deepcopy(added) | state)
