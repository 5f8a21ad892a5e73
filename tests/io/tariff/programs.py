"""The programs that tariffs are tested in and that pip does not install."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest


def found(name, package, *folders):
    """Return a program's path. Without it a test skips, or under .ci/run fails."""
    path = shutil.which(name, path=os.pathsep.join([*map(str, folders), *os.get_exec_path()]))
    if path is None:
        stop = pytest.fail if os.environ.get("ACTML_REQUIRE_PROGRAMS") else pytest.skip
        stop(f"needs {name}, which Debian has in the package {package}")
    return Path(path)


@contextmanager
def postgresql_server():
    """Run a server in a temporary folder, on a Unix socket there and no port, and connect to it."""
    if os.name != "posix":
        pytest.skip("the tests' PostgreSQL server needs a Unix socket")
    initdb = found("initdb", "postgresql", *sorted(Path("/usr/lib/postgresql").glob("*/bin"))[::-1])
    # pytest's own folders are closed to other users, and can be too long for a socket's path.
    with tempfile.TemporaryDirectory(prefix="pg") as folder, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PG")]:
            patch.delenv(name)  # they could point the client at another server
        options = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(folder, "nobody")
            options |= {"user": "nobody", "group": 65534, "extra_groups": []}
        setup = [initdb, "-D", "data", "-U", "tests", "-A", "trust", "-E", "UTF8", "--no-locale"]
        subprocess.run([*setup, "--no-sync"], check=True, stdout=subprocess.DEVNULL, **options)
        start = [initdb.resolve().with_name("postgres"), "-D", "data", "-k", folder, "-h", "", "-F"]
        log = Path(folder, "log")
        with log.open("w") as stream, subprocess.Popen(start, stderr=stream, **options) as server:
            try:
                with _connect(server, folder, log) as connection:
                    yield connection
            finally:
                server.send_signal(signal.SIGINT)


def _connect(server, folder, log):
    for _ in range(1200):
        try:
            return psycopg.connect(host=folder, user="tests", dbname="postgres", autocommit=True)
        except psycopg.OperationalError:
            if server.poll() is not None:
                break
            time.sleep(0.05)
    pytest.fail(f"PostgreSQL did not start:\n{log.read_text()}")


def recalculated(path, *others):
    """Return the path of a copy whose formulas LibreOffice has worked out; others lie beside it."""
    folder = path.parent / "recalculated"
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [found("soffice", "libreoffice-calc"), profile, "--headless", "--convert-to", "xlsx"]
    subprocess.run([*command, "--outdir", folder, path, *others], check=True, capture_output=True)
    return folder / path.name
