import pytest


@pytest.fixture(autouse=True)
def _draw_only_where_marked(request, monkeypatch):
    """Pictures take most of a command's time, and tests/report looks at them."""
    if not request.node.get_closest_marker("drawn"):
        monkeypatch.setattr("actml.report._base._picture", lambda *args, **options: "")
