"""Jobs that are shared among copies of the process."""

import os
import sys
from functools import partial

import pytest

from actml import _forks

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
]


@pytest.fixture(autouse=True)
def _three_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    monkeypatch.setattr(_forks, "is_allowed", True)


def whose(number):
    return f"{number} {os.getpid()} {'x' * 100_000}"  # more than a pipe holds


@pytest.mark.parametrize(("is_allowed", "n_processes"), [(True, 3), (False, 1)])
def test_texts_come_in_order(monkeypatch, is_allowed, n_processes):
    monkeypatch.setattr(_forks, "is_allowed", is_allowed)
    texts = [text.split() for text in _forks.run_all([partial(whose, j) for j in range(10)])]
    assert [int(text[0]) for text in texts] == list(range(10))
    assert len({text[1] for text in texts}) == n_processes


@pytest.mark.parametrize("failing", [0, 4])
def test_a_failure_is_raised_here_whichever_process_met_it(failing):
    jobs = [partial(whose, j) for j in range(10)]
    jobs[failing] = partial(int, "no number")
    with pytest.raises(ValueError, match="no number"):
        _forks.run_all(jobs)


def test_without_memory_for_a_copy_the_work_is_done_here(monkeypatch):
    def refuse():
        raise OSError

    monkeypatch.setattr(os, "fork", refuse)
    assert _forks.run_all([partial(str, j) for j in range(10)]) == list("0123456789")
