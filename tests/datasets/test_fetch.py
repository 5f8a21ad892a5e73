"""The fetchers, against a server on the loopback address and a stand-in for OpenML."""

import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest

from actml.datasets import _fetch, fetch_fremtpl2, fetch_lgpif

CONTENT = b"PolicyNum,y\n1,0\n2,350\n"


@pytest.fixture
def server(monkeypatch):
    state = SimpleNamespace(body=CONTENT, status=200, missing_bytes=0, requests=0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            self.send_response(state.status)
            self.send_header("Content-Length", len(state.body) + state.missing_bytes)
            self.end_headers()
            self.wfile.write(state.body)

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(_fetch, "_LGPIF_URL", f"http://127.0.0.1:{httpd.server_port}/fund.csv")
        yield state
        httpd.shutdown()


@pytest.fixture
def small_file(monkeypatch):
    monkeypatch.setattr(_fetch, "_LGPIF_SHA256", hashlib.sha256(CONTENT).hexdigest())


@pytest.mark.usefixtures("small_file")
def test_one_download_fills_the_cache_and_a_damaged_copy_is_replaced(server, tmp_path, monkeypatch):
    monkeypatch.setenv("ACTML_CACHE", str(tmp_path / "new"))
    assert (
        fetch_lgpif()["y"].tolist() == fetch_lgpif(cache=tmp_path / "new")["y"].tolist() == [0, 350]
    )
    assert server.requests == 1
    (tmp_path / "new" / "lgpif_policy_bc.csv").write_bytes(CONTENT[:-3])
    assert fetch_lgpif()["y"].tolist() == [0, 350]
    assert server.requests == 2


@pytest.mark.usefixtures("small_file")
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"body": b"<html>"}, "SHA-256"),
        ({"status": 404}, "404"),
        ({"missing_bytes": 9}, "Incomplete"),
    ],
)
def test_a_bad_download_leaves_nothing(server, tmp_path, fault, message):
    vars(server).update(fault)
    with pytest.raises(OSError, match=f"{message}.*try again"):
        fetch_lgpif(cache=tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_the_checksum_is_that_of_the_public_file(server, tmp_path, public_file):
    server.body = public_file("lgpif_policy_bc.csv").read_bytes()
    assert fetch_lgpif(cache=tmp_path).shape == (5639, 23)


def stand_in_for_openml(monkeypatch, policies, claims):
    calls = []

    def fetch_openml(*, data_id, as_frame, data_home):
        calls.append(data_id)
        return SimpleNamespace(frame={41214: policies, 41215: claims}[data_id].copy())

    monkeypatch.setattr(_fetch, "fetch_openml", fetch_openml)
    return calls


def test_french_tables_are_unquoted_verified_and_cached(monkeypatch, tmp_path):
    policies = pd.DataFrame(
        {"IDpol": [1.0, 3.0], "ClaimNb": [36_100, 2], "VehGas": ["'Diesel'", "Regular"]}
    )
    claims = pd.DataFrame({"IDpol": [1, 3], "ClaimAmount": [60_697_930.0, 0.68]})
    calls = stand_in_for_openml(monkeypatch, policies, claims)
    with pytest.raises(OSError, match="it has 2 rows"):
        fetch_fremtpl2(cache=tmp_path)
    assert list(tmp_path.iterdir()) == []

    monkeypatch.setattr(
        _fetch, "_FREMTPL2", [replace(table, n_rows=2) for table in _fetch._FREMTPL2]
    )
    fetch_fremtpl2(cache=tmp_path)
    (tmp_path / "fremtpl2_sev.parquet").write_bytes(b"PAR1 cut short")
    cached, _ = fetch_fremtpl2(cache=tmp_path)
    assert calls == [41214, 41214, 41215, 41215]
    assert cached["VehGas"].tolist() == ["Diesel", "Regular"]
    assert cached["IDpol"].dtype == "int64"


def test_the_french_figures_are_those_of_the_public_files(monkeypatch, tmp_path, public_file):
    tables = [
        pd.read_csv(public_file(name)) for name in ("fremtpl2_freq.csv.gz", "fremtpl2_sev.csv")
    ]
    stand_in_for_openml(monkeypatch, *tables)
    assert [len(table) for table in fetch_fremtpl2(cache=tmp_path)] == [678_013, 26_639]
