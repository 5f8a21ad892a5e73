"""What ``set_fit_request`` and its like leave on an estimator, kept by public means."""

from typing import Any

from sklearn import config_context

REQUESTS = "_metadata_request"  # the attribute in which scikit-learn keeps them
_METHODS = ("fit", "predict", "score", "transform")


def read_requests(estimator: Any) -> dict[str, dict[str, Any]]:
    """Return the metadata that each method has asked for."""
    routing = estimator.get_metadata_routing()
    found = {method: dict(sorted(getattr(routing, method).requests.items())) for method in _METHODS}
    return {method: requests for method, requests in found.items() if requests}


def restore_requests(estimator: Any, requests: dict[str, dict[str, Any]]) -> None:
    """Ask for them again."""
    if not requests.keys() <= set(_METHODS):
        raise ValueError("metadata is requested for an unknown method")
    with config_context(enable_metadata_routing=True):
        for method, own in requests.items():
            getattr(estimator, f"set_{method}_request")(**own)
