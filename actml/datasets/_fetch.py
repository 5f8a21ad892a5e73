"""Download public data once, verify it, and keep it in a cache."""

import hashlib
import io
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import pandas as pd
from sklearn.datasets import fetch_openml

from actml._files import FilePath, write_atomically

_LGPIF_URL = (
    "https://raw.githubusercontent.com/OpenActTexts/LDAVer2/"
    "9bd887a6dacea28e7787bfcb808ec178f038a182/Data/PropertyFundInsample.csv"
)
_LGPIF_SHA256 = "436cc782e87b401e34d00c4d5e7cf801c683f7063c5018fc2d067c104e0b1c96"
_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class _OpenMLTable:
    """An OpenML data set, with the figures by which it is recognised."""

    file: str
    data_id: int
    n_rows: int
    column: str
    total: float

    def download(self) -> bytes:
        # scikit-learn checks the download against OpenML's own checksum.
        with tempfile.TemporaryDirectory() as scratch:
            frame = fetch_openml(data_id=self.data_id, as_frame=True, data_home=scratch).frame
        for name in frame.select_dtypes(exclude="number"):
            frame[name] = frame[name].astype(str).str.strip("'\"").astype("category")
        return frame.astype({"IDpol": "int64"}).to_parquet(index=False, write_page_checksum=True)

    def read(self, content: bytes) -> pd.DataFrame:
        frame = pd.read_parquet(io.BytesIO(content), page_checksum_verification=True)
        total = frame[self.column].sum() if self.column in frame else 0
        if len(frame) != self.n_rows or abs(total - self.total) > 1e-6 * self.total:
            raise ValueError(
                f"it has {len(frame):,} rows and {self.column} of {total:,.0f}, "
                f"not {self.n_rows:,} and {self.total:,.0f}"
            )
        return frame


_FREMTPL2 = (
    _OpenMLTable("fremtpl2_freq.parquet", 41214, 678_013, "ClaimNb", 36_102),
    _OpenMLTable("fremtpl2_sev.parquet", 41215, 26_639, "ClaimAmount", 60_697_930.68),
)


def fetch_lgpif(*, cache: FilePath | None = None) -> pd.DataFrame:
    """Return the Wisconsin Local Government Property Insurance Fund's policies, 2006 to 2010.

    Parameters
    ----------
    cache : path, optional
        The folder that keeps the download. The default is ``$ACTML_CACHE``, or ``~/.cache/actml``.

    Returns
    -------
    DataFrame
        5,639 policy years of buildings and contents cover. `y` is the loss, `Freq` the claim
        count and `Premium` the premium charged. The file's SHA-256 is checked on every call.

    References
    ----------
    Frees and Lee, "Rating Endorsements using Generalized Linear Models" (2015). The file comes from
    the open text *Loss Data Analytics*, under CC BY 4.0.

    Examples
    --------
    >>> fetch_lgpif().shape  # doctest: +SKIP
    (5639, 23)
    """
    return _cached(_folder(cache) / "lgpif_policy_bc.csv", _download_lgpif, _read_lgpif)


def fetch_fremtpl2(*, cache: FilePath | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the French motor third-party liability policies and their claims.

    Parameters
    ----------
    cache : path, optional
        As in `fetch_lgpif`.

    Returns
    -------
    policies, claims : DataFrame
        678,013 policies and 26,639 claims, joined by `IDpol`. Some policies have a count but no
        amount, and some claims have no policy. The cache's checksums, the row counts and the
        claim totals are checked on every call.

    References
    ----------
    Dutang and Charpentier, *CASdatasets* (GPL-2 or later), as OpenML data sets 41214 and 41215.

    Examples
    --------
    >>> policies, claims = fetch_fremtpl2()  # doctest: +SKIP
    """
    policies, claims = (_cached(_folder(cache) / t.file, t.download, t.read) for t in _FREMTPL2)
    return policies, claims


def _download_lgpif() -> bytes:
    with urlopen(_LGPIF_URL, timeout=_TIMEOUT_SECONDS) as response:
        return response.read()


def _read_lgpif(content: bytes) -> pd.DataFrame:
    if (digest := hashlib.sha256(content).hexdigest()) != _LGPIF_SHA256:
        raise ValueError(f"its SHA-256 is {digest}, not {_LGPIF_SHA256}")
    return pd.read_csv(io.BytesIO(content))


def _folder(cache: FilePath | None) -> Path:
    return Path(cache or os.environ.get("ACTML_CACHE") or "~/.cache/actml").expanduser()


def _cached(
    path: Path, download: Callable[[], bytes], read: Callable[[bytes], pd.DataFrame]
) -> pd.DataFrame:
    """Read a sound copy from the cache, or else put one there. `read` refuses any other."""
    state = "is not there"
    if path.exists():
        try:
            return read(path.read_bytes())
        except (ValueError, OSError):
            state = "is damaged"
    try:
        content = download()
        frame = read(content)
    except (ValueError, OSError, HTTPException) as error:
        raise OSError(
            f"{path} {state}, and downloading it failed ({error}); check the connection and try "
            "again, or copy the file from a machine that has fetched it"
        ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
    return frame
