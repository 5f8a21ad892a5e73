import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from actml._parallel import one_blas_thread

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and user ids")


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True, timeout=60)


def test_a_forked_process_gets_threads_of_its_own():
    code = (
        "import os; from actml._parallel import sum_blocks; sum_blocks(abs, range(9))\n"
        "if os.fork() == 0: print(sum_blocks(abs, range(9)), flush=True); os._exit(0)\n"
        "os.wait()"
    )
    assert run(code, OMP_NUM_THREADS="2") == "36\n"


def test_the_last_user_gives_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread:
            with one_blas_thread:
                pass
            assert 1 in threads()
        assert threads() == before


def test_a_read_only_install_caches_its_kernels_in_a_private_folder(tmp_path):
    (tmp_path / "sums.py").write_text(
        "from actml._parallel import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    (blocked := tmp_path / "__pycache__").touch()  # a file, in which not even root can write
    folders = {
        "PYTHONPATH": tmp_path,
        "TMPDIR": tmp_path,
        "HOME": blocked,
        "XDG_CACHE_HOME": blocked,
    }
    code = "from sums import double; print(double(2), len(double.stats.cache_hits))"

    def result_and_hits():
        return run(code, NUMBA_CACHE_DIR="", **{k: str(v) for k, v in folders.items()}).split()

    assert [result_and_hits(), result_and_hits()] == [["4", "0"], ["4", "1"]]
    next(tmp_path.glob("actml-kernels-*")).chmod(0o777)
    assert result_and_hits() == ["4", "0"]
