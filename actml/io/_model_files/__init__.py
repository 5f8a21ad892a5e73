"""Model files.

`document` is the envelope: text, format number and checksum. `codec` turns a model into JSON data
and back. It knows only what `kinds` lists, which is therefore the definition of the format.
"""

from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from actml._files import FilePath, write_atomically
from actml.io._model_files import codec, document
from actml.io._model_files.faults import Damaged, Refusal


def save(model: Any, path: FilePath) -> None:
    """Write a fitted model to a JSON file that this and every later release can `load`.

    The file holds data only, and no policy rows. The same model gives the same bytes. A save that
    fails or is interrupted leaves any earlier file as it was.

    Parameters
    ----------
    model : estimator
        Any fitted actml estimator, or a scikit-learn ``Pipeline`` of them.
    path : str or path
        The file to write or replace.

    Raises
    ------
    ValueError
        If the model is not fitted, holds an estimator or function from another library, or would
        take more than 2 GB.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from actml import GLM
    >>> model = GLM("poisson").fit({"area": ["a", "a", "b"]}, [1, 3, 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, f"{folder}/model.json")
    ...     print(pathlib.Path(folder, "model.json").read_text()[:44])
    {
      "content": "actml model",
      "format": 1,
    """
    try:
        if not isinstance(model, BaseEstimator):
            raise Refusal(
                f"it is a {type(model).__name__}, not an estimator; call save(model, path)"
            )
        content = document.seal(*codec.encode(model))
        check_is_fitted(model)
        codec.decode(document.unseal(content))  # never write a file that would not open
    except Refusal as refusal:
        raise ValueError(f"cannot save this model: {refusal}") from None
    write_atomically(path, content)


def load(path: FilePath) -> Any:
    """Read a model that `save` wrote, in this or any earlier release.

    Nothing in the file is run as code, so it is safe to open one from someone else.

    Parameters
    ----------
    path : str or path
        The model file.

    Returns
    -------
    estimator
        The fitted model, with the same predictions, attributes and tables as when it was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model file, has a later format, or is over 2 GB.

    Examples
    --------
    >>> import tempfile
    >>> from actml import GLM
    >>> model = GLM("poisson").fit({"area": ["a", "a", "b"]}, [1, 3, 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, f"{folder}/model.json")
    ...     load(f"{folder}/model.json").predict({"area": ["a", "b"]})
    array([2., 4.])
    """
    try:
        return _fitted(codec.decode(document.unseal(document.read(Path(path).expanduser()))))
    except Damaged as damage:
        raise ValueError(
            f"cannot load {path}: it is damaged, since {damage}; restore it from a backup, or "
            "save the model again"
        ) from None
    except Refusal as refusal:
        raise ValueError(f"cannot load {path}: {refusal}") from None


def _fitted(model: Any) -> Any:
    try:
        check_is_fitted(model)
    except (NotFittedError, TypeError, AttributeError, RecursionError):
        raise Damaged("it holds no fitted estimator") from None
    return model
