"""Let searches and `sklearn.clone` reach the parameters of a distribution."""

import dataclasses
from typing import Any, ClassVar, Self


class Parameters:
    """scikit-learn's `get_params` and `set_params`, for a frozen dataclass that checks itself."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments, as `sklearn.clone` and searches ask for them."""
        found = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name, value in list(found.items()):
            if deep and isinstance(value, Parameters):
                found |= {f"{name}__{key}": inner for key, inner in value.get_params().items()}
        return found

    def set_params(self, **params: Any) -> Self:
        """Change arguments in place, after checking them as the constructor does."""
        checked = self._replace(**params)
        vars(self).clear()
        vars(self).update(vars(checked))
        return self

    def _replace(self, **params: Any) -> Self:
        if unknown := sorted(set(params) - set(known := self.get_params())):
            raise ValueError(f"{self!r} has no parameter {unknown[0]!r}; choose from {list(known)}")
        own = {key: value for key, value in params.items() if "__" not in key}
        inner: dict[str, dict[str, Any]] = {}
        for key in params.keys() - own.keys():
            name, rest = key.split("__", 1)
            inner.setdefault(name, {})[rest] = params[key]
        for name, changes in inner.items():
            own[name] = own.get(name, getattr(self, name))._replace(**changes)
        return dataclasses.replace(self, **own)
