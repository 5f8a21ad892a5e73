import pytest


@pytest.fixture(autouse=True)
def _draw_only_where_marked(request):
    if not request.node.get_closest_marker("drawn"):
        request.getfixturevalue("undrawn")
